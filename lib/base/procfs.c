#include "base/procfs.h"

#include "base/basics.h"
#include "base/strings.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

int dh_proc_open(int pid, const char *name)
{
    char path[64];
    /* Not /proc/self, which shows no memory once the main thread has exited. */
    if (pid)
        snprintf(path, sizeof path, "/proc/%d/%s", pid, name);
    else
        snprintf(path, sizeof path, "/proc/%s/%s", strcmp(name, "task") == 0 ? "self" : "thread-self", name);
    return open(path, O_RDONLY | O_CLOEXEC);
}

char *dh_read_to_end(struct dh_arena *arena, int fd, size_t limit, size_t *size)
{
    struct stat status;
    size_t expected = fstat(fd, &status) == 0 && (size_t)status.st_size <= limit ? (size_t)status.st_size : 0;
    size_t capacity = expected + 8192;
    char *text = dh_alloc(arena, capacity, 1);
    for (*size = 0; *size <= limit;) {
        if (*size + 1 == capacity)
            text = dh_grow(arena, text, &capacity, 1);
        ssize_t got = read(fd, text + *size, capacity - *size - 1);
        if (got == 0)
            return text;
        if (got < 0 && errno != EINTR)
            return NULL;
        *size += got > 0 ? (size_t)got : 0;
    }
    errno = EFBIG;
    return NULL;
}

static char *read_and_close(struct dh_arena *arena, int fd, size_t limit, size_t *size)
{
    if (fd < 0)
        return NULL;
    char *text = dh_read_to_end(arena, fd, limit, size);
    int error = errno;
    close(fd);
    errno = error;
    return text;
}

char *dh_read_file(struct dh_arena *arena, const char *path, size_t limit, size_t *size)
{
    return read_and_close(arena, open(path, O_RDONLY | O_CLOEXEC), limit, size);
}

char *dh_proc_read(struct dh_arena *arena, int pid, const char *name, size_t *size)
{
    return read_and_close(arena, dh_proc_open(pid, name), PTRDIFF_MAX, size);
}

enum { STATUS_HEAD = 512 };

/* Only finds the fields near the top of the file. */
static const char *status_field(int pid, const char *field, char *head)
{
    int fd = dh_proc_open(pid, "status");
    if (fd < 0)
        return NULL;
    ssize_t got = read(fd, head, STATUS_HEAD - 1);
    close(fd);
    head[got > 0 ? got : 0] = '\0';
    const char *found = strstr(head, field);
    return found ? found + strlen(field) + 1 : NULL;
}

long dh_proc_status_number(int pid, const char *field)
{
    char head[STATUS_HEAD];
    const char *value = status_field(pid, field, head);
    return value ? strtol(value, NULL, 10) : 0;
}

bool dh_proc_is_dead(int thread)
{
    char head[STATUS_HEAD];
    const char *state = status_field(thread, "\nState:", head);
    return !state || *state == 'Z' || *state == 'X';
}

bool dh_proc_is_kernel_worker(int thread)
{
    char head[STATUS_HEAD];
    const char *name = status_field(thread, "Name:", head);
    return name && dh_starts_with(name, "iou-");
}

bool dh_proc_each_thread(int pid, void (*visit)(int thread, void *context), void *context)
{
    int directory = dh_proc_open(pid, "task");
    if (directory < 0)
        return false;
    _Alignas(struct dirent64) char entries[1024];
    for (ssize_t got; (got = getdents64(directory, entries, sizeof entries)) > 0;) {
        for (ssize_t at = 0; at < got;) {
            const struct dirent64 *entry = (const struct dirent64 *)(entries + at);
            if (entry->d_name[0] != '.')
                visit((int)strtol(entry->d_name, NULL, 10), context);
            at += entry->d_reclen;
        }
    }
    close(directory);
    return true;
}

void dh_proc_list_mappings(struct dh_arena *arena, int pid, dh_mappings *mappings)
{
    size_t size;
    char *text = dh_proc_read(arena, pid, "maps", &size);
    if (!text || !size)
        dh_fail(arena, "cannot read the process's memory map from /proc: %s",
                strerrordesc_np(text ? ESRCH : errno));
    dh_parse_mappings(arena, text, mappings);
}

size_t dh_proc_read_memory(int pid, uint64_t address, void *buffer, size_t length)
{
    int saved = errno;
    ssize_t got = process_vm_readv(pid ? pid : gettid(), &(struct iovec){buffer, length}, 1,
                                   &(struct iovec){(void *)address, length}, 1, 0);
    /* /proc/PID/mem can also read pages that the program has protected, and some sandboxes allow only that
     * file. */
    int memory = got < 0 ? dh_proc_open(pid, "mem") : -1;
    if (memory >= 0) {
        got = pread(memory, buffer, length, (off_t)address);
        close(memory);
    }
    errno = saved;
    return got > 0 ? (size_t)got : 0;
}

struct dh_addr_range dh_proc_next_resident(int pid, struct dh_addr_range range)
{
    const uint64_t present_or_swapped = UINT64_C(3) << 62;
    int saved = errno;
    int fd = dh_proc_open(pid, "pagemap");
    uint64_t entries[256];
    struct dh_addr_range resident = {range.end, range.end};
    for (uint64_t page = range.start / DH_PAGE; page * DH_PAGE < resident.end; page++) {
        size_t index = (page - range.start / DH_PAGE) % DH_COUNT(entries);
        if (!index && pread(fd, entries, sizeof entries, (off_t)(page * sizeof *entries)) <= 0) {
            resident = range;
            break;
        }
        if (entries[index] & present_or_swapped)
            resident.start = dh_min(resident.start, dh_max(range.start, page * DH_PAGE));
        else if (resident.start < range.end)
            resident.end = page * DH_PAGE;
    }
    if (fd >= 0)
        close(fd);
    errno = saved;
    return resident;
}

void dh_proc_mapping_path(int pid, const struct dh_mapping *mapping, char path[DH_MAPPING_PATH_MAX])
{
    snprintf(path, DH_MAPPING_PATH_MAX, "/proc/%d/map_files/%" PRIx64 "-%" PRIx64, pid ? pid : gettid(),
             mapping->start, mapping->end);
}

/* These two return false if they cannot tell. The first asks the file where its holes are. */
static bool next_in_file(int pid, const struct dh_mapping *mapping, struct dh_addr_range *range)
{
    char path[DH_MAPPING_PATH_MAX];
    dh_proc_mapping_path(pid, mapping, path);
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0 && !dh_is_deleted(mapping))
        fd = open(mapping->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return false;
    uint64_t base = mapping->start - mapping->offset;
    off_t data = lseek(fd, (off_t)(range->start - base), SEEK_DATA);
    off_t hole = data < 0 ? -1 : lseek(fd, data, SEEK_HOLE);
    bool is_known = hole > data || errno == ENXIO;
    close(fd);
    if (is_known)
        *range = (struct dh_addr_range){data < 0 ? range->end : dh_min(base + (uint64_t)data, range->end),
                                        data < 0 ? range->end : dh_min(base + (uint64_t)hole, range->end)};
    return is_known;
}

static bool next_in_page_cache(struct dh_addr_range *range)
{
    unsigned char is_cached[1024];
    struct dh_addr_range run = {range->end, range->end};
    for (uint64_t page = range->start / DH_PAGE; page * DH_PAGE < run.end; page++) {
        size_t index = (page - range->start / DH_PAGE) % sizeof is_cached;
        size_t length = dh_min(sizeof is_cached * DH_PAGE, range->end - page * DH_PAGE);
        if (!index && mincore((void *)(page * DH_PAGE), length, is_cached) != 0)
            return false;
        if (is_cached[index] & 1)
            run.start = dh_min(run.start, dh_max(range->start, page * DH_PAGE));
        else if (run.start < range->end)
            run.end = page * DH_PAGE;
    }
    *range = run;
    return true;
}

struct dh_addr_range dh_proc_next_shared(int pid, const struct dh_mapping *mapping,
                                         struct dh_addr_range range)
{
    enum { READ_WHOLE_MAX = 256 << 20 };
    static const char *const memory[] = {"/dev/", "/memfd:", "/SYSV", "[anon", NULL};
    bool is_small = mapping->end - mapping->start <= READ_WHOLE_MAX;
    int saved = errno;
    bool is_known = (is_small || dh_has_any_prefix(mapping->path, memory)) &&
                    (next_in_file(pid, mapping, &range) || (!pid && next_in_page_cache(&range)));
    errno = saved;
    return is_known || is_small ? range : dh_proc_next_resident(pid, range);
}
