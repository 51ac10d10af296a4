/* Correct programs that meet, or set, limits of the system. */
#include "churn.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <setjmp.h>
#include <signal.h>
#include <stddef.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

CASE(hit_the_limit)
{
    for (size_t size = 100; size <= 100000000; size *= 1000) {
        void **list = NULL;
        size_t total = 0;
        for (void **node; (node = malloc(size)); list = node, total += size)
            *node = list;
        CHECK(errno == ENOMEM && total > 50 << 20);
        for (void **next; list; list = next) {
            next = *list;
            free(list);
        }
    }
}

static sigjmp_buf recovery;

static void recover(int signal)
{
    siglongjmp(recovery, signal);
}

#define ALLOW(call) \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##call, 0, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

CASE(have_no_side_effects)
{
    signal(SIGSEGV, recover);
    if (!sigsetjmp(recovery, 1))
        *(volatile char *)kept = 1;
    struct sock_filter only_memory[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
                                        ALLOW(mmap),
                                        ALLOW(munmap),
                                        ALLOW(mprotect),
                                        ALLOW(madvise),
                                        ALLOW(futex),
                                        ALLOW(exit_group),
                                        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS)};
    CHECK(system("test $(ls /proc/$PPID/task | wc -l) = 1") == 0 &&
          prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
                &(struct sock_fprog){sizeof only_memory / sizeof *only_memory, only_memory}) == 0);
    for (size_t size = 1; size < 100000000; size *= 3)
        free(strndup(memset(kept = malloc(size), 'x', size), size)), churn();
    syscall(SYS_exit_group, 0);
}

static void *churn_a_lot(void *unused)
{
    for (int i = 0; i < 2000; i++)
        churn();
    return unused;
}

CASE(many_threads)
{
    start_threads(64, churn_a_lot);
    join_threads(64);
}
