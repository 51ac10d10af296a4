#include "runtime/diagnostics/log.h"

#include "base/output_file.h"
#include "options/options.h"
#include "options/values.h"
#include "runtime/os/alt_stacks.h"
#include "runtime/os/process.h"
#include "runtime/os/tracer.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/single_threaded.h>
#include <sys/stat.h>
#include <unistd.h>

/* Programs close stderr, and then open something else that gets its number. So we keep a copy, and write only
 * to an fd that is still the same file. */
static struct {
    bool is_saved;
    struct stat identity;
    char path[256];
} first_stderr;

static char start_directory[PATH_MAX];

/* The last JSON report in the file. The next one replaces it, unless another process has written since. */
static struct dh_addr_range provisional_json;

static void save_stderr(void)
{
    first_stderr.is_saved = true;
    /* A copy in a child that runs on as a daemon would keep a pipe open. */
    if (fstat(STDERR_FILENO, &first_stderr.identity) != 0 || !dh_process.reports_exit || dh_settings.log_file)
        return;
    dh_private_fd_set(DH_FD_STDERR, STDERR_FILENO);
    if (readlink("/proc/self/fd/2", first_stderr.path, sizeof first_stderr.path - 1) < 0)
        first_stderr.path[0] = '\0';
}

/* If a seccomp filter refuses fstat, assume that it is unchanged. */
static bool still_has_first_stderr(void)
{
    struct stat now;
    if (fstat(STDERR_FILENO, &now) != 0)
        return errno == EPERM;
    return now.st_dev == first_stderr.identity.st_dev && now.st_ino == first_stderr.identity.st_ino;
}

static const char **pattern_of(enum dh_private_fd which)
{
    const char **patterns[] = {NULL,
                               &dh_settings.log_file,
                               &dh_settings.json,
                               &dh_settings.xml_file,
                               &dh_settings.html,
                               &dh_settings.pprof};
    return patterns[which];
}

static void warn_of_failure(const char **pattern)
{
    const char *name = *pattern;
    if (pattern == &dh_settings.log_file)
        *pattern = NULL;
    dh_notice("cannot write %s: %s", name, strerrordesc_np(errno));
}

/* Logs a failure, and turns the option off if the file must not be written. */
static int open_file(const char **pattern, int flags)
{
    char path[PATH_MAX];
    errno = ENAMETOOLONG;
    bool fits = dh_expand_path(path, start_directory, *pattern, getpid());
    const char *refusal =
        fits ? dh_why_not_output(path, dh_settings.suppressions, dh_process.arguments) : NULL;
    if (refusal) {
        *pattern = NULL;
        dh_notice("will not overwrite %s: %s", path, refusal);
        return -1;
    }
    int fd = fits ? dh_open_output(path, flags, DH_REPORT_MODE) : -1;
    if (fd < 0)
        warn_of_failure(pattern);
    return fd;
}

static void open_report_file(enum dh_private_fd which, bool empties)
{
    empties &= !dh_names_open_fd(*pattern_of(which));
    int fd = open_file(pattern_of(which), empties && which != DH_FD_JSON ? O_TRUNC : 0);
    if (which == DH_FD_JSON)
        dh_start_shared_output(fd, !empties || dh_settings.json_append);
    dh_private_fd_set(which, fd);
    if (fd >= 0)
        close(fd);
}

/* Whether this process opens the file at its start, since it may be unable to later. Where JSON is collected,
 * an empty file means that a run was killed, so a child only opens one when it has something to write. */
static bool opens_early(enum dh_private_fd which)
{
    if (!dh_path_has_pid(*pattern_of(which)))
        return !dh_process.is_child;
    return dh_process.reports_exit &&
           !(which == DH_FD_JSON && dh_settings.json_append && dh_process.is_child);
}

void dh_log_init(void)
{
    static char in_directory[PATH_MAX];
    save_stderr();
    if (dh_json_in_directory(in_directory, dh_settings.json)) {
        dh_settings.json = in_directory;
        dh_settings.json_append = true;
    }
    for (enum dh_private_fd which = DH_FD_LOG; which < DH_FD_COUNT; which++) {
        const char *pattern = *pattern_of(which);
        if (!pattern)
            continue;
        if (!*start_directory && !getcwd(start_directory, sizeof start_directory))
            start_directory[0] = '\0';
        /* The CLI has already emptied the shared files, and their fds may have been passed on across exec. */
        if (dh_private_fd(which) < 0 && opens_early(which))
            open_report_file(which, dh_path_has_pid(pattern) || !dh_process.child_status_path);
    }
}

void dh_log_reset_in_child(void)
{
    provisional_json = (struct dh_addr_range){0};
    if (!dh_process.reports_exit)
        dh_private_fd_set(DH_FD_STDERR, -1);
    for (enum dh_private_fd which = DH_FD_LOG; which < DH_FD_COUNT; which++) {
        if (!*pattern_of(which) || !dh_path_has_pid(*pattern_of(which)))
            continue;
        if (opens_early(which))
            open_report_file(which, true);
        else
            dh_private_fd_set(which, -1);
    }
}

static bool write_locked(int fd, const char *data, size_t length)
{
    dh_lock_output(fd, true);
    bool written = dh_write_all(fd, data, length);
    dh_lock_output(fd, false);
    return written;
}

static int stderr_fd(void)
{
    if (!first_stderr.is_saved || (!dh_policy.logs_errors && !dh_process.reports_exit))
        return STDERR_FILENO;
    int copy = dh_private_fd(DH_FD_STDERR);
    return copy >= 0 ? copy : still_has_first_stderr() ? STDERR_FILENO : -1;
}

/* The program has closed stderr and our copy. Reopen the file by name, or a pipe through the parent's fds. */
static int reopen_stderr(void)
{
    char of_parent[40];
    snprintf(of_parent, sizeof of_parent, "/proc/%d/fd", getppid());
    char *number = strchr(of_parent, '\0');
    for (int candidate = -1; candidate < 256; candidate++) {
        snprintf(number, 8, "/%d", candidate);
        const char *path = candidate < 0 ? first_stderr.path : of_parent;
        struct stat found;
        if (stat(path, &found) == 0 && found.st_dev == first_stderr.identity.st_dev &&
            found.st_ino == first_stderr.identity.st_ino)
            return open(path, O_WRONLY | O_APPEND | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    }
    return -1;
}

static bool write_in_place(enum dh_private_fd which, int fd, const char *data, size_t length)
{
    dh_lock_output(fd, true);
    off_t size = lseek(fd, 0, SEEK_END);
    bool replaces = which == DH_FD_JSON ? size > 0 && (uint64_t)size == provisional_json.end
                                        : which != DH_FD_LOG && !dh_names_open_fd(*pattern_of(which));
    off_t start = which == DH_FD_JSON ? (off_t)provisional_json.start : 0;
    if (replaces && size > 0 && ftruncate(fd, start) == 0)
        size = start;
    if (which == DH_FD_JSON)
        provisional_json = (struct dh_addr_range){(uint64_t)size, (uint64_t)size + length};
    bool written = dh_write_all(fd, data, length);
    dh_lock_output(fd, false);
    return written;
}

bool dh_write_report_file(enum dh_private_fd which, const char *data, size_t length)
{
    int saved_fd = dh_private_fd(which);
    int fd = saved_fd >= 0 ? saved_fd : open_file(pattern_of(which), 0);
    bool is_written = fd >= 0 && write_in_place(which, fd, data, length);
    if (fd >= 0 && !is_written)
        warn_of_failure(pattern_of(which));
    if (fd != saved_fd)
        close(fd);
    return is_written;
}

struct entry {
    const char *pattern;
    const char *data;
    size_t length;
};

static void append(void *argument)
{
    struct entry *entry = argument;
    int fd = open_file(&entry->pattern, 0);
    if (fd >= 0 && !write_locked(fd, entry->data, entry->length))
        warn_of_failure(&entry->pattern);
    if (fd >= 0)
        close(fd);
}

void dh_append_to_file(const char *pattern, const char *data, size_t length)
{
    dh_call_on_alt_stack(append, &(struct entry){pattern, data, length});
}

static void write_to_log(void *argument)
{
    const struct entry *entry = argument;
    if (dh_settings.log_file && dh_write_report_file(DH_FD_LOG, entry->data, entry->length))
        return;
    int known_fd = stderr_fd();
    int fd = known_fd >= 0 ? known_fd : reopen_stderr();
    write_locked(fd, entry->data, entry->length);
    if (fd != known_fd)
        close(fd);
}

void dh_log(const char *data, size_t length)
{
    if (length)
        dh_call_on_alt_stack(write_to_log, &(struct entry){NULL, data, length});
}

struct dh_text dh_log_text(struct dh_arena *arena)
{
    int saved = errno;
    struct dh_text text = {.arena = arena,
                           .color = !dh_settings.log_file && dh_wants_color(stderr_fd()),
                           .in_full = dh_settings.full_stacks};
    errno = saved;
    return text;
}

struct notice {
    const char *format;
    va_list arguments;
};

static void write_notice(void *argument)
{
    struct notice *notice = argument;
    char line[DH_PROBLEM_MAX + 16] = "dbgheap: ";
    size_t length = strlen(line);
    /* NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): dh_notice starts it */
    vsnprintf(line + length, sizeof line - length - 1, notice->format, notice->arguments);
    for (; line[length]; length++)
        if ((unsigned char)line[length] < ' ')
            line[length] = '?';
    line[length++] = '\n';
    dh_log(line, length);
}

void dh_notice(const char *format, ...)
{
    struct notice notice = {.format = format};
    va_start(notice.arguments, format);
    dh_call_on_alt_stack(write_notice, &notice);
    va_end(notice.arguments);
}

struct dh_hints dh_self_hints(struct dh_arena *arena)
{
    struct dh_text command = {.arena = arena};
    dh_put_shell_words(&command, dh_process.arguments);
    return (struct dh_hints){.command = command.data,
                             .in_debugger = dh_debugger_is_attached(),
                             .is_child = dh_process.is_child,
                             .is_blaming = dh_settings.plan != NULL,
                             .is_sweeping = dh_option_was_given(&dh_settings, "fail-site"),
                             .has_threads = !__libc_single_threaded,
                             .is_exact = dh_settings.exact};
}
