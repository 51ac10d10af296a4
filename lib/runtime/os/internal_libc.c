/* The libc functions that the runtime and the engine call. Another preload may wrap these names for
 * the program. The build therefore passes each INTERNAL name here to the linker's --wrap, which sends our own
 * calls straight to the kernel or to libc. */
#include "runtime/os/redirect.h"
#include "runtime/os/seccomp_eval.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/uio.h>
#include <termios.h>
#include <wchar.h>

#define INTERNAL(name, ...) \
    long __wrap_##name(__VA_ARGS__); \
    long __wrap_##name(__VA_ARGS__)

/* Integer arguments use the same registers whatever their type, and extra ones are harmless. */
#define ANY_ARG __attribute__((unused)) long
#define ARGS6 ANY_ARG a, ANY_ARG b, ANY_ARG c, ANY_ARG d, ANY_ARG e, ANY_ARG f

#define INTERNAL_SYSTEM_CALL(name, ...) \
    INTERNAL(name, ARGS6) \
    { \
        return DH_SYSTEM_CALL(__VA_ARGS__); \
    }

#define INTERNAL_FUNCTION(name) \
    DH_LIBC_FUNCTION(libc_##name, #name, NULL, DH_NO_WRAPPER, false); \
    INTERNAL(name, ARGS6) \
    { \
        return ((long (*)(long, long, long, long, long, long))dh_libc_address(&libc_##name))(a, b, c, d, e, \
                                                                                             f); \
    }

/* clang-format off */
INTERNAL_SYSTEM_CALL(access, DH_SYS_ACCESS(a, (int)b))
INTERNAL_SYSTEM_CALL(close, close, (int)a)
INTERNAL_SYSTEM_CALL(dup2, DH_SYS_DUP2((int)a, (int)b))
INTERNAL_SYSTEM_CALL(fchmod, fchmod, (int)a, (int)b)
INTERNAL_SYSTEM_CALL(fcntl, fcntl, (int)a, (int)b, c)
INTERNAL_SYSTEM_CALL(fgetxattr, fgetxattr, (int)a, b, c, d)
INTERNAL_SYSTEM_CALL(fsetxattr, fsetxattr, (int)a, b, c, d, (int)e)
INTERNAL_SYSTEM_CALL(ftruncate, ftruncate, (int)a, b)
INTERNAL_SYSTEM_CALL(getdents64, getdents64, (int)a, b, c)
INTERNAL_SYSTEM_CALL(getgid, getgid, 0)
INTERNAL_SYSTEM_CALL(getppid, getppid, 0)
INTERNAL_SYSTEM_CALL(getrlimit, prlimit64, 0, (int)a, 0, b)
INTERNAL_SYSTEM_CALL(getuid, getuid, 0)
INTERNAL_SYSTEM_CALL(getxattr, getxattr, a, b, c, d)
INTERNAL_SYSTEM_CALL(kill, kill, (int)a, (int)b)
INTERNAL_SYSTEM_CALL(lseek, lseek, (int)a, b, (int)c)
INTERNAL_SYSTEM_CALL(madvise, madvise, a, b, (int)c)
INTERNAL_SYSTEM_CALL(memfd_create, memfd_create, a, (int)b)
INTERNAL_SYSTEM_CALL(mincore, mincore, a, b, c)
INTERNAL_SYSTEM_CALL(mmap, mmap, a, b, (int)c, (int)d, (int)e, f)
INTERNAL_SYSTEM_CALL(mprotect, mprotect, a, b, (int)c)
INTERNAL_SYSTEM_CALL(munmap, munmap, a, b)
INTERNAL_SYSTEM_CALL(open, openat, AT_FDCWD, a, (int)b, (int)c)
INTERNAL_SYSTEM_CALL(pread, pread64, (int)a, b, c, d)
INTERNAL_SYSTEM_CALL(read, read, (int)a, b, c)
INTERNAL_SYSTEM_CALL(readlink, DH_SYS_READLINK(a, b, c))
INTERNAL_SYSTEM_CALL(sigaltstack, sigaltstack, a, b)
INTERNAL_SYSTEM_CALL(stat, newfstatat, AT_FDCWD, a, b)
INTERNAL_SYSTEM_CALL(tgkill, tgkill, (int)a, (int)b, (int)c)
INTERNAL_SYSTEM_CALL(unlink, DH_SYS_UNLINK(a))
INTERNAL_SYSTEM_CALL(write, write, (int)a, b, c)

INTERNAL_FUNCTION(getenv)
INTERNAL_FUNCTION(memchr)
INTERNAL_FUNCTION(memcmp)
INTERNAL_FUNCTION(memcpy)
INTERNAL_FUNCTION(memmem)
INTERNAL_FUNCTION(memmove)
INTERNAL_FUNCTION(mempcpy)
INTERNAL_FUNCTION(memset)
INTERNAL_FUNCTION(stpcpy)
INTERNAL_FUNCTION(strchr)
INTERNAL_FUNCTION(strcmp)
INTERNAL_FUNCTION(strcspn)
INTERNAL_FUNCTION(strlen)
INTERNAL_FUNCTION(strncasecmp)
INTERNAL_FUNCTION(strncmp)
INTERNAL_FUNCTION(strnlen)
INTERNAL_FUNCTION(strpbrk)
INTERNAL_FUNCTION(strrchr)
INTERNAL_FUNCTION(strsep)
INTERNAL_FUNCTION(strspn)
INTERNAL_FUNCTION(strstr)
INTERNAL_FUNCTION(strtol)
INTERNAL_FUNCTION(strtoull)
INTERNAL_FUNCTION(strverscmp)
INTERNAL_FUNCTION(vfprintf)
INTERNAL_FUNCTION(vsnprintf)
INTERNAL_FUNCTION(vswprintf)
INTERNAL_FUNCTION(wcschr)
INTERNAL_FUNCTION(wcslen)
INTERNAL_FUNCTION(wcsnlen)
INTERNAL_FUNCTION(wmemcpy)
#if __GLIBC_PREREQ(2, 38)
INTERNAL_FUNCTION(__isoc23_strtol)
INTERNAL_FUNCTION(__isoc23_strtoull)
#endif
/* clang-format on */

INTERNAL(snprintf, char *buffer, size_t size, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    long length =
        __wrap_vsnprintf((long)buffer, (long)size, (long)format, DH_VA_LIST_TO_WORD(arguments), 0, 0);
    va_end(arguments);
    return length;
}

INTERNAL(fprintf, FILE *stream, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    long length = __wrap_vfprintf((long)stream, (long)format, DH_VA_LIST_TO_WORD(arguments), 0, 0, 0);
    va_end(arguments);
    return length;
}

/* This goes through libc, which converts the structure and supplies the signal return code. */
DH_LIBC_FUNCTION(libc_sigaction, "sigaction", NULL, DH_NO_WRAPPER, false);
INTERNAL(sigaction, int signal, long action, long before)
{
    if (dh_sandbox_allows(SYS_rt_sigaction,
                          (const long[DH_SYSTEM_CALL_ARGUMENTS]){signal, action, before, sizeof(uint64_t)}))
        return ((int (*)(int, long, long))dh_libc_address(&libc_sigaction))(signal, action, before);
    errno = EPERM;
    return -1;
}

/* libc uses one of two system calls for this, and a seccomp filter may allow only that one. */
INTERNAL(fstat, int fd, long status)
{
    long result = DH_SYSTEM_CALL(fstat, fd, status);
    return result < 0 && errno == EPERM ? DH_SYSTEM_CALL(newfstatat, fd, (long)"", status, AT_EMPTY_PATH)
                                        : result;
}

INTERNAL(getcwd, long buffer, long size)
{
    return DH_SYSTEM_CALL(getcwd, buffer, size) < 0 ? 0 : buffer;
}

INTERNAL(isatty, int fd)
{
    struct termios settings;
    return DH_SYSTEM_CALL(ioctl, fd, TCGETS, (long)&settings) == 0;
}

/* If a seccomp filter refuses the call, the last result is used. */
static long or_cached(long answer, long *last)
{
    return answer > 0 ? *last = answer : *last;
}

INTERNAL(getpid, void)
{
    static long last;
    return or_cached(DH_SYSTEM_CALL(getpid, 0), &last);
}

INTERNAL(gettid, void)
{
    long id = DH_SYSTEM_CALL(gettid, 0);
    return id > 0 ? id : __wrap_getpid();
}

/* Supports one range only. If a seccomp filter refuses the call for our own memory, futex calls probe which
 * pages are readable. */
INTERNAL(process_vm_readv, int pid, const struct iovec *to, long to_count, const struct iovec *from,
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
