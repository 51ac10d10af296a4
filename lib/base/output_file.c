#include "base/output_file.h"

#include "base/basics.h"
#include "base/collections.h"
#include "base/procfs.h"
#include "base/strings.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

/* The locks are on bytes that no file has: one for writing, and one for each pid. */
#define WRITING_BYTE (INT64_MAX - 1)
#define FIRST_RUN_BYTE (WRITING_BYTE - INT32_MAX)

static bool is_file(const char *path, const struct stat *file)
{
    struct stat status;
    return path && stat(path, &status) == 0 && status.st_dev == file->st_dev && status.st_ino == file->st_ino;
}

bool dh_is_same_file(const char *one, const char *other)
{
    struct stat status;
    return one && stat(one, &status) == 0 && is_file(other, &status);
}

bool dh_names_open_fd(const char *path)
{
    static const char *const names[] = {"/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/", NULL};
    return dh_has_any_prefix(path, names);
}

static bool has_source_name(const char *path)
{
    static const char *const patterns[] = {"*.c",   "*.cc",  "*.cpp",  "*.cxx",        "*.h",
                                           "*.hpp", "*.hxx", "*.supp", "*.valgrindrc", NULL};
    for (const char *const *pattern = patterns; *pattern; pattern++)
        if (dh_matches_wildcard(*pattern, path))
            return true;
    return false;
}

const char *dh_why_not_output(const char *path, const char *const *inputs, char *const *arguments)
{
    static const char *const programs[] = {"\177ELF", "#!", "!<arch>", NULL};
    static const char *const reports[] = {"dbgheap:", "==",         "{\"schema\"",     "{\"$schema\"",
                                          "<?xml",    "\x1f\x8b\b", "<!DOCTYPE html>", NULL};
    struct stat file;
    if (dh_names_open_fd(path) || stat(path, &file) != 0 || !S_ISREG(file.st_mode))
        return NULL;
    for (; inputs && *inputs; inputs++)
        if (is_file(*inputs, &file))
            return "it is an input of this command";
    if (!file.st_size)
        return NULL;
    char start[1024] = "";
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    bool is_report = fd >= 0 && read(fd, start, sizeof start - 1) > 0 && dh_has_any_prefix(start, reports);
    if (fd >= 0)
        close(fd);
    /* Some file systems show every file as executable, so that alone does not protect an earlier report. */
    if (is_report)
        return NULL;
    if (dh_has_any_prefix(start, programs) || file.st_mode & (S_IXUSR | S_IXGRP | S_IXOTH))
        return "it is an executable or another binary file";
    if (dh_starts_with(start, "leak:") || strstr(start, "\nleak:") || strstr(start, "Memcheck:"))
        return "it is a suppression file";
    if (has_source_name(path))
        return "it is a source file";
    for (; arguments && *arguments; arguments++) {
        const char *value = strchr(*arguments, '=');
        if (is_file(*arguments, &file) || (value && is_file(value + 1, &file)))
            return "it is an argument of the program";
    }
    return NULL;
}

int dh_open_output(const char *path, int flags, unsigned mode)
{
    flags |= O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC | O_NOCTTY;
    if (dh_names_open_fd(path))
        flags &= ~O_TRUNC;
    int fd = open(path, flags | O_EXCL, mode);
    struct stat status;
    if (fd < 0)
        return open(path, flags, mode);
    if (fstat(fd, &status) == 0 && ~status.st_mode & DH_PRIVATE_MODE)
        fchmod(fd, (status.st_mode & mode) | DH_PRIVATE_MODE);
    return fd;
}

void dh_lock_output(int fd, bool is_locked)
{
    int saved = errno;
    struct flock lock = {.l_type = is_locked ? F_WRLCK : F_UNLCK, .l_start = WRITING_BYTE, .l_len = 1};
    while (fcntl(fd, F_SETLKW, &lock) != 0 && errno == EINTR)
        continue;
    errno = saved;
}

/* Pids repeat, so the parent's start time is part of it. */
static uint64_t identify_parent(void)
{
    enum { FIELDS_FROM_NAME_TO_START_TIME = 20 };
    char line[1024] = "";
    int fd = dh_proc_open(getppid(), "stat");
    if (fd >= 0) {
        (void)!read(fd, line, sizeof line - 1);
        close(fd);
    }
    const char *field = strrchr(line, ')');
    for (int i = 0; field && i < FIELDS_FROM_NAME_TO_START_TIME; i++)
        field = strchr(field + 1, ' ');
    return dh_hash_word(dh_hash_word(0, (uint64_t)getppid()), field ? strtoull(field, NULL, 10) : 0);
}

/* A parallel test runner has moments when no test has the file open. So the file names the process for whose
 * lifetime it is kept: the latest run, or once two have overlapped, their parent. */
static bool is_shared_by_parent(int fd, bool is_open_elsewhere)
{
    static const char attribute[] = "user.dbgheap.kept-for";
    struct {
        uint64_t parent;
        int64_t pid;
    } owner = {0};
    uint64_t parent = identify_parent();
    fgetxattr(fd, attribute, &owner, sizeof owner);
    bool is_shared = is_open_elsewhere ||
                     (owner.parent == parent && owner.pid != getpid() && kill((pid_t)owner.pid, 0) == 0);
    owner.parent = parent;
    owner.pid = is_shared ? getppid() : getpid();
    fsetxattr(fd, attribute, &owner, sizeof owner, 0);
    return is_shared;
}

bool dh_start_shared_output(int fd, bool keeps_content)
{
    struct flock others = {.l_type = F_WRLCK, .l_start = FIRST_RUN_BYTE, .l_len = INT32_MAX};
    struct flock own = {.l_type = F_WRLCK, .l_start = FIRST_RUN_BYTE + getpid(), .l_len = 1};
    struct stat status;
    if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode))
        return false;
    dh_lock_output(fd, true);
    bool is_shared = fcntl(fd, F_OFD_GETLK, &others) == 0 && others.l_type != F_UNLCK;
    if (!keeps_content)
        is_shared = is_shared_by_parent(fd, is_shared);
    if (!is_shared && !keeps_content)
        (void)!ftruncate(fd, 0);
    fcntl(fd, F_OFD_SETLK, &own);
    dh_lock_output(fd, false);
    return is_shared;
}

void dh_save_output(const char *path, int flags, const struct dh_text *content, const char *const *inputs)
{
    if (strcmp(path, "-") == 0)
        dh_fail(content->arena,
                "this output needs a file, not '-'; for the standard output, give /dev/stdout");
    const char *refusal = dh_why_not_output(path, inputs, NULL);
    if (refusal)
        dh_fail(content->arena, "will not overwrite %.200s: %s", path, refusal);
    int fd = dh_open_output(path, flags & O_APPEND ? 0 : O_TRUNC, DH_REPORT_MODE);
    ssize_t written = fd < 0 ? -1 : 0;
    dh_lock_output(fd, true);
    for (size_t done = 0; written >= 0 && (done += (size_t)written) < content->length;)
        written = write(fd, content->data + done, content->length - done);
    int error = written < 0 ? errno : 0;
    if (fd >= 0 && close(fd) != 0 && !error)
        error = errno;
    if (error)
        dh_fail(content->arena, "cannot write %.200s: %s", path, strerrordesc_np(error));
}
