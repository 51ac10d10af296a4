/* prctl and syscall, by which the program may install a seccomp filter. seccomp_eval.c gets a copy. */
#define DH_WRAPPERS_NEED DH_NEEDED_ALWAYS
#include "base/procfs.h"
#include "runtime/api/interpose.h"
#include "runtime/os/lock.h"
#include "runtime/os/pages.h"
#include "runtime/os/seccomp_eval.h"
#include "runtime/process/exit.h"

#include <linux/seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <time.h>

/* Our wrapper, in libc_processes.c. */
long dh_wrapper_execve(DH_ARGS6) DH_HIDDEN;

#define ALLOW(call) \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##call, 0, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

static const struct sock_filter strict_mode[] = {
    BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)), ALLOW(read), ALLOW(write),
    BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL)};

/* libseccomp tries the call with a null pointer first. */
static size_t add(const void *program, bool is_strict)
{
    struct sock_fprog filter;
    if (is_strict)
        return dh_sandbox_add(strict_mode, DH_COUNT(strict_mode));
    if (dh_proc_read_memory(0, (uint64_t)program, &filter, sizeof filter) != sizeof filter || !filter.filter)
        return dh_sandbox_add(NULL, SIZE_MAX);
    return dh_sandbox_add(filter.filter, filter.len);
}

/* Runs before the call, since the filter may apply to other threads at once. Returns the argument for
 * dh_sandbox_forget. */
static size_t record_filter(const void *program, bool is_strict)
{
    int saved = errno;
    bool taken = dh_lock();
    size_t mark = add(program, is_strict);
    /* glibc's heap grows by brk, so a filter may well refuse the mmap that ours needs. */
    if (!dh_sandbox_allows(SYS_mmap, (const long[]){0, DH_PAGE, PROT_READ | PROT_WRITE,
                                                    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0})) {
        dh_sandbox_forget(mark);
        dh_reserve_pages();
        add(program, is_strict);
    }
    dh_unlock_if(taken);
    errno = saved;
    return mark;
}

static long install_filter(bool is_strict, long program, long (*next)(DH_ARGS6), DH_ARGS6)
{
    size_t mark = record_filter((const void *)program, is_strict);
    long result = next(DH_PASS_ARGS6);
    if ((int)result < 0)
        dh_sandbox_forget(mark);
    return result;
}

DH_INTERPOSE(long, prctl, DH_ARGS6)
{
    if ((int)a == PR_SET_SECCOMP)
        return install_filter((int)b == SECCOMP_MODE_STRICT, c, DH_REAL(prctl), DH_PASS_ARGS6);
    DH_FORWARD_SYSCALL(prctl, prctl, INT, (int)a == PR_SET_NAME ? IN(char) : ANY);
}

/* The calls that programs often make through syscall(). All that is known of the others is that they may
 * write. */
static void describe_arguments(long number, long third, struct dh_arg args[DH_MAX_CALL_ARGS])
{
    switch (number) {
    case SYS_futex:
        args[0] = MAYBE(uint32_t);
        args[3] = MAYBE(struct timespec);
        args[4] = MAYBE(uint32_t);
        break;
    case SYS_write: /* unwinders write one byte to test whether it is readable, and need the EFAULT */
        args[1] = third == 1 ? INT : INS(3, char);
        break;
    case SYS_rt_sigprocmask: /* they use this too */
    case SYS_gettid:
    case SYS_getpid:
        break;
    case SYS_openat:
        args[1] = STR;
        break;
    default:
        for (size_t i = 0; i < DH_MAX_CALL_ARGS; i++)
            args[i] = ANY;
    }
}

DH_INTERPOSE(long, syscall, long number, DH_ARGS6)
{
    bool is_filter = (number == SYS_seccomp && (unsigned)a <= SECCOMP_SET_MODE_FILTER) ||
                     (number == SYS_prctl && (int)a == PR_SET_SECCOMP);
    if (number == SYS_exit_group)
        dh_exit_at_once((int)a);
    if (number == SYS_execve)
        return dh_wrapper_execve(DH_PASS_ARGS6);
    if (!is_filter) {
        struct dh_arg args[DH_MAX_CALL_ARGS] = {0};
        describe_arguments(number, c, args);
        DH_CHECK_SYSCALL(syscall, DH_REAL(syscall)(number, DH_PASS_ARGS6), args);
    }
    bool is_strict = number == SYS_prctl ? (int)b == SECCOMP_MODE_STRICT : (int)a == SECCOMP_SET_MODE_STRICT;
    return install_filter(is_strict, c, (long (*)(DH_ARGS6))(void (*)(void))DH_REAL(syscall), number, a, b, c,
                          d, e);
}
