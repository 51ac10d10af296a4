#include "runtime/reporting/log.h"

#include "options/files.h"
#include "runtime/os/files.h"
#include "runtime/os/process.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

/* Programs close stderr, and then open something else that gets its number. So we keep a copy, and only write
 * to a descriptor that is still the same file. */
static struct {
    bool is_noted;
    int copy;
    struct stat identity;
    char path[256];
} first_stderr = {.copy = -1};

static char start_directory[PATH_MAX];

static void keep_stderr(void)
{
    enum { OUT_OF_THE_WAY = 1000, ROOM = 8 };
    struct rlimit limit;
    first_stderr.is_noted = true;
    if (fstat(STDERR_FILENO, &first_stderr.identity) != 0)
        return;
    /* A copy in a child that runs on as a daemon would keep a pipe open. */
    if (!dh_process.reports_exit || dh_settings.log_file || getrlimit(RLIMIT_NOFILE, &limit) != 0)
        return;
    first_stderr.copy = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC,
                              (int)dh_min(OUT_OF_THE_WAY, dh_max(limit.rlim_cur, ROOM + 3) - ROOM));
    if (readlink("/proc/self/fd/2", first_stderr.path, sizeof first_stderr.path - 1) < 0)
        first_stderr.path[0] = '\0';
}

static bool is_first_stderr(int file)
{
    struct stat now;
    return fstat(file, &now) == 0 && now.st_dev == first_stderr.identity.st_dev &&
           now.st_ino == first_stderr.identity.st_ino;
}

/* NOLINTNEXTLINE(misc-no-recursion): the notice about the log file goes to stderr */
static int open_file(const char *pattern, int flags)
{
    char path[PATH_MAX];
    int file = -1;
    errno = ENAMETOOLONG;
    if (dh_expand_path(path, start_directory, pattern, getpid()))
        file = open(path, O_WRONLY | O_CREAT | O_CLOEXEC | O_NOCTTY | flags, 0666);
    if (file >= 0)
        return file;
    if (pattern == dh_settings.log_file)
        dh_settings.log_file = NULL;
    dh_notice("cannot write %s: %s", pattern, strerrordesc_np(errno));
    return -1;
}

static void create_files(void)
{
    const char *const patterns[] = {dh_settings.log_file, dh_settings.json, dh_settings.xml_file,
                                    dh_settings.html};
    for (size_t i = 0; i < DH_COUNT(patterns); i++) {
        if (patterns[i] && !*start_directory && !getcwd(start_directory, sizeof start_directory))
            start_directory[0] = '\0';
        /* The CLI has emptied the shared files, and a wrapper script may have reported before its exec. */
        bool is_own =
            patterns[i] && (dh_names_process(patterns[i]) ? dh_process.reports_exit : !dh_process.is_child);
        int file = is_own ? open_file(patterns[i],
                                      dh_process.tally && !dh_names_process(patterns[i]) ? O_APPEND : O_TRUNC)
                          : -1;
        if (file >= 0)
            close(file);
    }
}

void dh_log_init(void)
{
    keep_stderr();
    create_files();
}

void dh_log_reset_in_child(void)
{
    if (dh_process.reports_exit || first_stderr.copy < 0)
        return;
    if (is_first_stderr(first_stderr.copy))
        close(first_stderr.copy);
    first_stderr.copy = -1;
}

/* A pipe takes a long write in pieces, between which another process could write. */
static bool write_whole(int file, const char *data, size_t length)
{
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = INT64_MAX - 1, .l_len = 1};
    bool locked = fcntl(file, F_SETLKW, &lock) == 0;
    bool written = dh_write_all(file, data, length);
    int error = errno;
    lock.l_type = F_UNLCK;
    if (locked)
        fcntl(file, F_SETLK, &lock);
    errno = error;
    return written;
}

static int stderr_now(void)
{
    if (!first_stderr.is_noted || (!dh_process.preloaded && !dh_process.reports_exit))
        return STDERR_FILENO;
    return is_first_stderr(first_stderr.copy) ? first_stderr.copy
           : is_first_stderr(STDERR_FILENO)   ? STDERR_FILENO
                                              : -1;
}

/* The program has closed both. The file may still have its name, and a pipe may still be our parent's. */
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

/* NOLINTNEXTLINE(misc-no-recursion): see open_file */
void dh_log(const char *data, size_t length)
{
    if (!length)
        return;
    int saved = errno;
    int opened = dh_settings.log_file ? open_file(dh_settings.log_file, O_APPEND) : -1;
    int file = opened >= 0 ? opened : stderr_now();
    if (file < 0)
        file = opened = reopen_stderr();
    write_whole(file, data, length);
    if (opened >= 0)
        close(opened);
    errno = saved;
}

struct dh_text dh_log_text(struct dh_arena *arena)
{
    int saved = errno;
    struct dh_text text = {.arena = arena, .color = !dh_settings.log_file && dh_wants_color(stderr_now())};
    errno = saved;
    return text;
}

/* NOLINTNEXTLINE(misc-no-recursion): see open_file */
void dh_notice(const char *format, ...)
{
    char line[DH_PROBLEM_MAX + 16] = "dbgheap: ";
    size_t length = strlen(line);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line + length, sizeof line - length - 1, format, arguments);
    va_end(arguments);
    for (; line[length]; length++)
        if ((unsigned char)line[length] < ' ')
            line[length] = '?';
    line[length++] = '\n';
    dh_log(line, length);
}

void dh_write_file(const char *pattern, bool append, const char *data, size_t length)
{
    int saved = errno;
    int file = open_file(pattern, append ? O_APPEND : O_TRUNC);
    if (file >= 0 && !write_whole(file, data, length))
        dh_notice("cannot write %s: %s", pattern, strerrordesc_np(errno));
    if (file >= 0)
        close(file);
    errno = saved;
}

struct dh_advice dh_own_advice(struct dh_arena *arena)
{
    struct dh_text command = {.arena = arena};
    dh_put_shell_words(&command, dh_process.arguments);
    return (struct dh_advice){command.data, dh_debugger_is_attached(), dh_process.is_child};
}
