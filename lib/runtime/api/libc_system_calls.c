/* Wrappers for the other calls that pass pointers to the kernel. interpose.h explains the arguments. */
#define DH_WRAPPERS_NEED DH_NEEDED_FOR_GUARD_PAGES
#include "runtime/api/interpose.h"

#include <poll.h>
#include <sched.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/sem.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <sys/sysinfo.h>
#include <sys/time.h>
#include <sys/times.h>
#include <sys/utsname.h>
#include <time.h>
#include <utime.h>

#define WRAP_AS(symbol, name, ...) \
    DH_INTERPOSE(long, symbol, DH_ARGS6) \
    { \
        DH_FORWARD_SYSCALL(symbol, name, __VA_ARGS__); \
    }
#define WRAP(name, ...) WRAP_AS(name, name, __VA_ARGS__)
/* With its twin for large files. */
#define WRAP_AND_64(name, ...) WRAP(name, __VA_ARGS__) WRAP(name##64, __VA_ARGS__)

typedef struct timespec two_timespecs[2];
typedef struct timeval two_timevals[2];
typedef int two_fds[2];
/* The kernel's sigset_t. */
typedef uint64_t signal_bits;

/* clang-format off */
WRAP_AND_64(open, STR)
WRAP_AS(__open_2, open, STR)
WRAP_AS(__open64_2, open, STR)
WRAP_AND_64(creat, STR)
WRAP(access, STR)
WRAP(eaccess, STR)
WRAP(euidaccess, STR)
WRAP(chdir, STR)
WRAP(chroot, STR)
WRAP(chmod, STR)
WRAP(lchmod, STR)
WRAP(chown, STR)
WRAP(lchown, STR)
WRAP(mkdir, STR)
WRAP(mkfifo, STR)
WRAP(mknod, STR)
WRAP(rmdir, STR)
WRAP(unlink, STR)
WRAP(remove, STR)
WRAP_AND_64(truncate, STR)
WRAP(pathconf, STR)
WRAP(ftok, STR)
WRAP(memfd_create, STR)
WRAP(shm_open, STR)
WRAP(shm_unlink, STR)
WRAP(opendir, STR)
WRAP_AND_64(scandir, STR)
WRAP(umount, STR)
WRAP(umount2, STR)
WRAP_AND_64(openat, INT, STR)
WRAP_AS(__openat_2, openat, INT, STR)
WRAP_AS(__openat64_2, openat, INT, STR)
WRAP(faccessat, INT, STR)
WRAP(fchmodat, INT, STR)
WRAP(fchownat, INT, STR)
WRAP(mkdirat, INT, STR)
WRAP(mkfifoat, INT, STR)
WRAP(mknodat, INT, STR)
WRAP(unlinkat, INT, STR)
WRAP(inotify_add_watch, INT, STR)
WRAP(fremovexattr, INT, STR)
WRAP_AS(__xmknod, mknod, INT, STR)
WRAP(link, STR, STR)
WRAP(symlink, STR, STR)
WRAP(rename, STR, STR)
WRAP(removexattr, STR, STR)
WRAP(lremovexattr, STR, STR)
WRAP_AND_64(fopen, STR, STR)
WRAP(linkat, INT, STR, INT, STR)
WRAP(renameat, INT, STR, INT, STR)
WRAP(renameat2, INT, STR, INT, STR)
WRAP(symlinkat, STR, INT, STR)
WRAP(mount, STR, STR, ANY, INT, ANY)
WRAP_AND_64(stat, STR, OUT(struct stat))
WRAP_AND_64(lstat, STR, OUT(struct stat))
WRAP_AND_64(statfs, STR, OUT(struct statfs))
WRAP_AND_64(statvfs, STR, OUT(struct statvfs))
WRAP_AND_64(fstatat, INT, STR, OUT(struct stat))
WRAP_AS(__xstat, stat, INT, STR, OUT(struct stat))
WRAP_AS(__xstat64, stat, INT, STR, OUT(struct stat))
WRAP_AS(__lxstat, lstat, INT, STR, OUT(struct stat))
WRAP_AS(__lxstat64, lstat, INT, STR, OUT(struct stat))
WRAP_AS(__fxstatat, fstatat, INT, INT, STR, OUT(struct stat))
WRAP_AS(__fxstatat64, fstatat, INT, INT, STR, OUT(struct stat))
WRAP(statx, INT, STR, INT, INT, OUT(struct statx))
WRAP(getxattr, STR, STR, UP_TO(4, char))
WRAP(lgetxattr, STR, STR, UP_TO(4, char))
WRAP(fgetxattr, INT, STR, UP_TO(4, char))
WRAP(setxattr, STR, STR, INS(4, char))
WRAP(lsetxattr, STR, STR, INS(4, char))
WRAP(fsetxattr, INT, STR, INS(4, char))
WRAP(listxattr, STR, UP_TO(3, char))
WRAP(llistxattr, STR, UP_TO(3, char))
WRAP(flistxattr, INT, UP_TO(3, char))
WRAP(utime, STR, IN(struct utimbuf))
WRAP(utimes, STR, IN(two_timevals))
WRAP(lutimes, STR, IN(two_timevals))
WRAP(utimensat, INT, STR, IN(two_timespecs))
WRAP(futimens, INT, IN(two_timespecs))
WRAP(getcwd, UP_TO(2, char))
WRAP_AS(__getcwd_chk, getcwd, UP_TO(2, char))
WRAP(pipe, OUT(two_fds))
WRAP(pipe2, OUT(two_fds))
WRAP(socketpair, INT, INT, INT, OUT(two_fds))
WRAP(uname, OUT(struct utsname))
WRAP(sysinfo, OUT(struct sysinfo))
WRAP(times, OUT(struct tms))
WRAP(sigpending, OUT(signal_bits))
WRAP_AND_64(fstat, INT, OUT(struct stat))
WRAP_AS(__fxstat, fstat, INT, INT, OUT(struct stat))
WRAP_AS(__fxstat64, fstat, INT, INT, OUT(struct stat))
WRAP_AND_64(fstatfs, INT, OUT(struct statfs))
WRAP(getdents64, INT, UP_TO(3, char))
WRAP(getrusage, INT, OUT(struct rusage))
WRAP_AND_64(getrlimit, INT, OUT(struct rlimit))
WRAP_AND_64(setrlimit, INT, IN(struct rlimit))
WRAP_AND_64(prlimit, INT, INT, IN(struct rlimit), OUT(struct rlimit))
WRAP(getitimer, INT, OUT(struct itimerval))
WRAP(setitimer, INT, IN(struct itimerval), OUT(struct itimerval))
WRAP(clock_gettime, INT, OUT(struct timespec))
WRAP(clock_getres, INT, OUT(struct timespec))
WRAP(timer_gettime, INT, OUT(struct itimerspec))
WRAP(timer_settime, INT, INT, IN(struct itimerspec), OUT(struct itimerspec))
WRAP(timerfd_gettime, INT, OUT(struct itimerspec))
WRAP(timerfd_settime, INT, INT, IN(struct itimerspec), OUT(struct itimerspec))
WRAP(nanosleep, IN(struct timespec), MAYBE(struct timespec))
WRAP(clock_nanosleep, INT, INT, IN(struct timespec), MAYBE(struct timespec))
WRAP(wait, OUT(int))
WRAP(waitpid, INT, OUT(int))
WRAP(wait3, OUT(int), INT, OUT(struct rusage))
WRAP(wait4, INT, OUT(int), INT, OUT(struct rusage))
WRAP(waitid, INT, INT, OUT(siginfo_t))
WRAP(poll, OUTS(2, struct pollfd))
WRAP_AS(__poll_chk, poll, OUTS(2, struct pollfd))
WRAP(select, INT, MAYBE(fd_set), MAYBE(fd_set), MAYBE(fd_set), OUT(struct timeval))
WRAP(epoll_wait, INT, UP_TO(3, struct epoll_event))
WRAP(epoll_ctl, INT, INT, INT, (int)b == EPOLL_CTL_DEL ? INT : IN(struct epoll_event))
WRAP(eventfd_read, INT, OUT(uint64_t))
WRAP(sched_getparam, INT, OUT(struct sched_param))
WRAP(sched_setparam, INT, IN(struct sched_param))
WRAP(sched_setscheduler, INT, INT, IN(struct sched_param))
WRAP(sched_getaffinity, INT, INT, OUTS(2, char))
WRAP(sched_setaffinity, INT, INT, INS(2, char))
WRAP(pthread_getaffinity_np, INT, INT, OUTS(2, char))
WRAP(pthread_setaffinity_np, INT, INT, INS(2, char))
WRAP(pthread_getname_np, INT, UP_TO(3, char))
WRAP(ttyname_r, INT, UP_TO(3, char))
WRAP_AND_64(sendfile, INT, INT, OUT(off_t))
WRAP(splice, INT, OUT(off_t), INT, OUT(off_t))
WRAP(copy_file_range, INT, OUT(off_t), INT, OUT(off_t))
WRAP(getentropy, OUTS(2, char))
WRAP(getgroups, INT, UP_TO(1, gid_t))
WRAP_AS(__getgroups_chk, getgroups, INT, UP_TO(1, gid_t))
WRAP(setgroups, INT, INS(1, gid_t))
WRAP(getresuid, OUT(uid_t), OUT(uid_t), OUT(uid_t))
WRAP(getresgid, OUT(gid_t), OUT(gid_t), OUT(gid_t))
WRAP(bind, INT, INS(3, char))
WRAP(connect, INT, INS(3, char))
WRAP(accept, INT, ANY, b ? OUT(socklen_t) : INT)
WRAP(accept4, INT, ANY, b ? OUT(socklen_t) : INT)
WRAP(getsockname, INT, ANY, OUT(socklen_t))
WRAP(getpeername, INT, ANY, OUT(socklen_t))
WRAP(getsockopt, INT, INT, INT, ANY, OUT(socklen_t))
WRAP(setsockopt, INT, INT, INT, INS(5, char))
WRAP(signalfd, INT, IN(signal_bits))
WRAP(sigwaitinfo, IN(signal_bits), OUT(siginfo_t))
WRAP(sigtimedwait, IN(signal_bits), OUT(siginfo_t), IN(struct timespec))
WRAP(msgctl, INT, INT, ANY)
WRAP(shmctl, INT, INT, ANY)
WRAP(semctl, INT, INT, INT, ANY)
WRAP(msgsnd, INT, ANY)
WRAP(msgrcv, INT, ANY)
WRAP(semop, INT, INS(3, struct sembuf))
WRAP(semtimedop, INT, INS(3, struct sembuf), INT, IN(struct timespec))
WRAP(mq_send, INT, INS(3, char))
WRAP(mq_timedsend, INT, INS(3, char), INT, INT, IN(struct timespec))
WRAP(mq_receive, INT, UP_TO(3, char), INT, OUT(unsigned))
WRAP(mq_timedreceive, INT, UP_TO(3, char), INT, OUT(unsigned), IN(struct timespec))
WRAP(mincore, INT, INT, ANY)
WRAP(ioctl, INT, INT, ANY)
/* clang-format on */

/* A program that was linked with a release which exported all wrappers names these two without a version. In
 * libc that would find the oldest, whose timer_t is another. */
DH_EXPORT_WRAPPER(timer_gettime)
DH_EXPORT_WRAPPER(timer_settime)

/* It has to return to its caller, whose search path it uses. */
DH_INTERPOSE_VARIADIC(dlopen)
{
    dh_check_string((const void *)words[0], 1, SIZE_MAX, &(bool){false}, (struct dh_call){frame, "dlopen"});
}
