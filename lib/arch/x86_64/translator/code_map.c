#include "code_map.h"

#include "cache.h"
#include "kernel.h"

#include <fcntl.h>
#include <string.h>

/* The kernel's default limit on mappings. A range that does not fit is left out, and its code runs natively.
 */
enum { RANGES_MAX = 65536 };

static struct dh_code_range ranges[RANGES_MAX]; /* by rising address */
static size_t range_count;

/* The index of the first range that ends after `address`. */
static size_t index_at(uint64_t address)
{
    size_t low = 0;
    for (size_t high = range_count; low < high;) {
        size_t middle = (low + high) / 2;
        if (ranges[middle].end <= address)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

const struct dh_code_range *dh_code_range_at(uint64_t address)
{
    size_t index = index_at(address);
    return index < range_count && ranges[index].start <= address ? &ranges[index] : NULL;
}

bool dh_code_map_overlaps(struct dh_addr_range range)
{
    size_t index = index_at(range.start);
    return range.start && index < range_count && ranges[index].start < dh_round_up(range.end, DH_PAGE);
}

static void insert(struct dh_code_range range)
{
    size_t index = index_at(range.start);
    if (range.start >= range.end || range_count == RANGES_MAX)
        return;
    memmove(&ranges[index + 1], &ranges[index], (range_count++ - index) * sizeof *ranges);
    range.first_block = dh_block_count();
    ranges[index] = range;
}

/* A block depends on more than its own bytes, since the translator looks ahead within its mapping. */
void dh_code_map_remove(struct dh_addr_range range)
{
    range.end = dh_round_up(range.end, DH_PAGE);
    for (size_t index; range.start < range.end && (index = index_at(range.start)) < range_count &&
                       ranges[index].start < range.end;) {
        struct dh_code_range old = ranges[index];
        memmove(&ranges[index], &ranges[index + 1], (--range_count - index) * sizeof *ranges);
        dh_discard_blocks((struct dh_addr_range){old.start, old.end}, old.first_block);
        insert((struct dh_code_range){old.start, range.start, 0, old.is_mutable});
        insert((struct dh_code_range){range.end, old.end, 0, old.is_mutable});
    }
}

void dh_code_map_add(struct dh_addr_range range, bool is_mutable)
{
    dh_code_map_remove(range);
    insert((struct dh_code_range){range.start, dh_round_up(range.end, DH_PAGE), 0, is_mutable});
}

static uint64_t take_hex(const char **at)
{
    uint64_t value = 0;
    for (char digit; (digit = *(*at)++) >= '0';)
        value = value << 4 | (uint64_t)(digit <= '9' ? digit - '0' : digit - 'a' + 10);
    return value;
}

/* "START-END rwxp OFFSET DEVICE INODE PATH", perhaps cut short in the path. */
static void add_line(const char *line)
{
    struct dh_addr_range range;
    range.start = take_hex(&line);
    range.end = take_hex(&line);
    if (line[0] != 'r' || line[2] != 'x' || dh_is_in_cache(range.start) ||
        (dh_code_range_at(range.start) && dh_code_range_at(range.end - 1)))
        return;
    bool is_file = strchr(line, '/') || strstr(line, "[vdso]");
    dh_code_map_add(range, line[1] == 'w' || line[3] == 's' || !is_file);
}

bool dh_code_map_refresh(void)
{
    int fd = (int)DH_KERNEL(openat, AT_FDCWD, (long)"/proc/thread-self/maps", O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    char text[DH_PAGE] = "";
    char line[128] = "";
    size_t length = 0;
    for (long size; (size = DH_KERNEL(read, fd, (long)text, sizeof text)) > 0;)
        for (const char *at = text; at < text + size; at++) {
            if (*at == '\n') {
                line[length] = '\0';
                length = 0;
                add_line(line);
            } else if (length < sizeof line - 1) {
                line[length++] = *at;
            }
        }
    DH_KERNEL(close, fd);
    return true;
}
