/* Other calls that hand the kernel a pointer. Their strings are checked, and a guard page does not make them
 * fail. */
#include "runtime/api/interpose.h"
#include "runtime/calls/transfers.h"

#include <stdio.h>

/* `failure` is what the call returns for EFAULT, and `uses` is as in transfers.h. */
#define HANDS_OVER(name, uses, failure) \
    DH_INTERPOSE(long, name, DH_WORDS) \
    { \
        return hand_over(DH_NEXT(name), uses, failure, (const long[]){DH_SAME_WORDS}, DH_CHECKED(name)); \
    }

typedef long (*any_call)(DH_WORDS);

/* Returns whether it has failed with EFAULT. */
static bool attempt(any_call call, int failure, const long *words, long *result)
{
    *result = call(words[0], words[1], words[2], words[3], words[4], words[5]);
    return failure == EFAULT ? (int)*result == EFAULT : (int)*result == failure && errno == EFAULT;
}

static long hand_over(any_call next, const char *uses, int failure, const long *words, struct dh_call call)
{
    long result;
    dh_check_strings(uses, words, call);
    if (attempt(next, failure, words, &result) && dh_open_suspects(uses, words) &&
        !attempt(next, failure, words, &result))
        dh_report_suspect(uses, words, call);
    return result;
}

/* These have only strings. */
#define NAMES_FILES(name, uses) \
    DH_INTERPOSE(long, name, DH_WORDS) \
    { \
        { \
            dh_check_strings(uses, (const long[]){DH_SAME_WORDS}, DH_CHECKED(name)); \
        } \
        return DH_NEXT(name)(DH_SAME_WORDS); \
    }

/* clang-format off */
NAMES_FILES(open, "s")
NAMES_FILES(open64, "s")
NAMES_FILES(__open_2, "s")
NAMES_FILES(__open64_2, "s")
NAMES_FILES(creat, "s")
NAMES_FILES(access, "s")
NAMES_FILES(chdir, "s")
NAMES_FILES(chroot, "s")
NAMES_FILES(chmod, "s")
NAMES_FILES(chown, "s")
NAMES_FILES(lchown, "s")
NAMES_FILES(mkdir, "s")
NAMES_FILES(mkfifo, "s")
NAMES_FILES(rmdir, "s")
NAMES_FILES(unlink, "s")
NAMES_FILES(remove, "s")
NAMES_FILES(truncate, "s")
NAMES_FILES(truncate64, "s")
NAMES_FILES(shm_open, "s")
NAMES_FILES(openat, "-s")
NAMES_FILES(openat64, "-s")
NAMES_FILES(__openat_2, "-s")
NAMES_FILES(__openat64_2, "-s")
NAMES_FILES(faccessat, "-s")
NAMES_FILES(fchmodat, "-s")
NAMES_FILES(fchownat, "-s")
NAMES_FILES(mkdirat, "-s")
NAMES_FILES(unlinkat, "-s")
NAMES_FILES(inotify_add_watch, "-s")
NAMES_FILES(link, "ss")
NAMES_FILES(symlink, "ss")
NAMES_FILES(rename, "ss")
NAMES_FILES(linkat, "-s-s")
NAMES_FILES(renameat, "-s-s")
NAMES_FILES(symlinkat, "s-s")
HANDS_OVER(stat, "sw", -1)
HANDS_OVER(stat64, "sw", -1)
HANDS_OVER(lstat, "sw", -1)
HANDS_OVER(lstat64, "sw", -1)
HANDS_OVER(statfs, "sw", -1)
HANDS_OVER(statfs64, "sw", -1)
HANDS_OVER(statvfs, "sw", -1)
HANDS_OVER(fstatat, "-sw", -1)
HANDS_OVER(fstatat64, "-sw", -1)
HANDS_OVER(statx, "-s--w", -1)
HANDS_OVER(utime, "sr", -1)
HANDS_OVER(utimes, "sr", -1)
HANDS_OVER(utimensat, "-sr", -1)
HANDS_OVER(fstat, "-w", -1)
HANDS_OVER(fstat64, "-w", -1)
HANDS_OVER(fstatfs, "-w", -1)
HANDS_OVER(getdents64, "-w", -1)
HANDS_OVER(getrusage, "-w", -1)
HANDS_OVER(getrlimit, "-w", -1)
HANDS_OVER(waitpid, "-w", -1)
HANDS_OVER(epoll_wait, "-w", -1)
HANDS_OVER(getgroups, "-w", -1)
HANDS_OVER(pipe, "w", -1)
HANDS_OVER(pipe2, "w", -1)
HANDS_OVER(poll, "w", -1)
HANDS_OVER(uname, "w", -1)
HANDS_OVER(sysinfo, "w", -1)
HANDS_OVER(wait, "w", -1)
HANDS_OVER(bind, "-r", -1)
HANDS_OVER(connect, "-r", -1)
HANDS_OVER(setrlimit, "-r", -1)
HANDS_OVER(accept, "-ww", -1)
HANDS_OVER(accept4, "-ww", -1)
HANDS_OVER(getsockname, "-ww", -1)
HANDS_OVER(getpeername, "-ww", -1)
HANDS_OVER(getsockopt, "---ww", -1)
HANDS_OVER(setsockopt, "---r", -1)
HANDS_OVER(epoll_ctl, "---r", -1)
HANDS_OVER(socketpair, "---w", -1)
HANDS_OVER(select, "-wwww", -1)
HANDS_OVER(ioctl, "--w", -1)
HANDS_OVER(waitid, "--w", -1)
HANDS_OVER(sched_getaffinity, "--w", -1)
HANDS_OVER(nanosleep, "rw", -1)
HANDS_OVER(clock_nanosleep, "--rw", EFAULT)
HANDS_OVER(timerfd_settime, "--rw", -1)
NAMES_FILES(fopen, "ss")
NAMES_FILES(fopen64, "ss")
NAMES_FILES(freopen, "ss")
NAMES_FILES(opendir, "s")
/* clang-format on */
