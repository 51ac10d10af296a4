/* What libc's names mean to the runtime's own code, and to the engine inside it. The program's view of them
 * may be wrapped, by another preload or by api/. So the build passes each OWN name here to the linker's
 * --wrap, which sends our calls to the kernel, or to libc's own function. */
#include "runtime/os/imports.h"
#include "runtime/os/sandbox.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/uio.h>
#include <termios.h>
#include <wchar.h>

#define OWN(name, ...) \
    long __wrap_##name(__VA_ARGS__); \
    long __wrap_##name(__VA_ARGS__)

/* Integer arguments lie in the same registers whatever their type, and surplus ones do no harm. */
#define UNUSED_OR_NOT __attribute__((unused)) long
#define WORDS \
    UNUSED_OR_NOT a, UNUSED_OR_NOT b, UNUSED_OR_NOT c, UNUSED_OR_NOT d, UNUSED_OR_NOT e, UNUSED_OR_NOT f

#define OWN_SYSTEM_CALL(name, call, ...) \
    OWN(name, WORDS) \
    { \
        return DH_SYSTEM_CALL(call, __VA_ARGS__); \
    }

#define OWN_FUNCTION(name) \
    DH_IMPORT(libc_##name, #name, true); \
    OWN(name, WORDS) \
    { \
        return ((long (*)(long, long, long, long, long, long))dh_imported(&libc_##name))(a, b, c, d, e, f); \
    }

/* clang-format off */
OWN_SYSTEM_CALL(access, access, a, (int)b)
OWN_SYSTEM_CALL(close, close, (int)a)
OWN_SYSTEM_CALL(dup2, dup2, (int)a, (int)b)
OWN_SYSTEM_CALL(fcntl, fcntl, (int)a, (int)b, c)
OWN_SYSTEM_CALL(ftruncate, ftruncate, (int)a, b)
OWN_SYSTEM_CALL(getdents64, getdents64, (int)a, b, c)
OWN_SYSTEM_CALL(getgid, getgid, 0)
OWN_SYSTEM_CALL(getppid, getppid, 0)
OWN_SYSTEM_CALL(getrlimit, prlimit64, 0, (int)a, 0, b)
OWN_SYSTEM_CALL(getuid, getuid, 0)
OWN_SYSTEM_CALL(getxattr, getxattr, a, b, c, d)
OWN_SYSTEM_CALL(kill, kill, (int)a, (int)b)
OWN_SYSTEM_CALL(lseek, lseek, (int)a, b, (int)c)
OWN_SYSTEM_CALL(madvise, madvise, a, b, (int)c)
OWN_SYSTEM_CALL(memfd_create, memfd_create, a, (int)b)
OWN_SYSTEM_CALL(mmap, mmap, a, b, (int)c, (int)d, (int)e, f)
OWN_SYSTEM_CALL(mprotect, mprotect, a, b, (int)c)
OWN_SYSTEM_CALL(munmap, munmap, a, b)
OWN_SYSTEM_CALL(open, openat, AT_FDCWD, a, (int)b, (int)c)
OWN_SYSTEM_CALL(pread, pread64, (int)a, b, c, d)
OWN_SYSTEM_CALL(read, read, (int)a, b, c)
OWN_SYSTEM_CALL(readlink, readlink, a, b, c)
OWN_SYSTEM_CALL(sigaltstack, sigaltstack, a, b)
OWN_SYSTEM_CALL(stat, newfstatat, AT_FDCWD, a, b)
OWN_SYSTEM_CALL(tgkill, tgkill, (int)a, (int)b, (int)c)
OWN_SYSTEM_CALL(unlink, unlink, a)
OWN_SYSTEM_CALL(write, write, (int)a, b, c)

OWN_FUNCTION(getenv)
OWN_FUNCTION(memchr)
OWN_FUNCTION(memcmp)
OWN_FUNCTION(memcpy)
OWN_FUNCTION(memmem)
OWN_FUNCTION(memmove)
OWN_FUNCTION(mempcpy)
OWN_FUNCTION(memset)
OWN_FUNCTION(stpcpy)
OWN_FUNCTION(strchr)
OWN_FUNCTION(strcmp)
OWN_FUNCTION(strcspn)
OWN_FUNCTION(strlen)
OWN_FUNCTION(strncmp)
OWN_FUNCTION(strnlen)
OWN_FUNCTION(strpbrk)
OWN_FUNCTION(strrchr)
OWN_FUNCTION(strsep)
OWN_FUNCTION(strspn)
OWN_FUNCTION(strstr)
OWN_FUNCTION(strtol)
OWN_FUNCTION(strtoull)
OWN_FUNCTION(strverscmp)
OWN_FUNCTION(vfprintf)
OWN_FUNCTION(vsnprintf)
OWN_FUNCTION(vswprintf)
OWN_FUNCTION(wcschr)
OWN_FUNCTION(wcslen)
OWN_FUNCTION(wcsnlen)
OWN_FUNCTION(wmemcpy)
#if __GLIBC_PREREQ(2, 38)
OWN_FUNCTION(__isoc23_strtol)
OWN_FUNCTION(__isoc23_strtoull)
#endif
/* clang-format on */

OWN(snprintf, char *buffer, size_t size, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    long length = __wrap_vsnprintf((long)buffer, (long)size, (long)format, (long)arguments, 0, 0);
    va_end(arguments);
    return length;
}

OWN(fprintf, FILE *stream, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    long length = __wrap_vfprintf((long)stream, (long)format, (long)arguments, 0, 0, 0);
    va_end(arguments);
    return length;
}

/* libc's own converts the structure, and supplies the code that returns from a handler. */
DH_IMPORT(libc_sigaction, "sigaction", true);
OWN(sigaction, int signal, long action, long before)
{
    if (dh_sandbox_allows(SYS_rt_sigaction,
                          (const long[DH_SYSTEM_CALL_ARGUMENTS]){signal, action, before, sizeof(uint64_t)}))
        return ((int (*)(int, long, long))dh_imported(&libc_sigaction))(signal, action, before);
    errno = EPERM;
    return -1;
}

/* Filters allow the one that their libc uses. */
OWN(fstat, int file, long status)
{
    long result = DH_SYSTEM_CALL(fstat, file, status);
    return result < 0 && errno == EPERM ? DH_SYSTEM_CALL(newfstatat, file, (long)"", status, AT_EMPTY_PATH)
                                        : result;
}

OWN(getcwd, long buffer, long size)
{
    return DH_SYSTEM_CALL(getcwd, buffer, size) < 0 ? 0 : buffer;
}

OWN(isatty, int file)
{
    struct termios settings;
    return DH_SYSTEM_CALL(ioctl, file, TCGETS, (long)&settings) == 0;
}

/* Where a filter refuses these, the last answer has to do. */
static long remembered(long answer, long *last)
{
    return answer > 0 ? *last = answer : *last;
}

OWN(getpid, void)
{
    static long last;
    return remembered(DH_SYSTEM_CALL(getpid, 0), &last);
}

OWN(gettid, void)
{
    long id = DH_SYSTEM_CALL(gettid, 0);
    return id > 0 ? id : __wrap_getpid();
}

/* Only for one range. Where a filter refuses it for our own memory, a futex tells which pages are readable.
 */
OWN(process_vm_readv, int pid, const struct iovec *to, long to_count, const struct iovec *from,
    long from_count)
{
    long done = DH_SYSTEM_CALL(process_vm_readv, pid, (long)to, to_count, (long)from, from_count);
    if (done >= 0 || errno == EFAULT || pid != __wrap_gettid())
        return done;
    for (done = 0; (size_t)done < from->iov_len;) {
        long at = (long)from->iov_base + done;
        long length = (long)dh_min(from->iov_len - (size_t)done, DH_PAGE - (uint64_t)at % DH_PAGE);
        if (DH_SYSTEM_CALL(futex, at & -4, FUTEX_WAIT_PRIVATE, -2, (long)&(struct timespec){0}) < 0 &&
            (errno == EFAULT || errno == EPERM))
            break;
        __wrap_memcpy((long)to->iov_base + done, at, length, 0, 0, 0);
        done += length;
    }
    return done ? done : -1;
}
