#include "runtime/os/signal_masks.h"

#include "runtime/os/process.h"
#include "runtime/os/seccomp_eval.h"

#include <errno.h>
#include <sys/single_threaded.h>
#include <unistd.h>

static uint64_t proxy = DH_SIGNAL_BIT(SIGSTKFLT);
#define VIRTUAL_SIGNALS (DH_FAULT_SIGNALS | proxy)

uint64_t dh_change_mask(int how, uint64_t bits)
{
    int saved = errno;
    uint64_t old = 0;
    if (how == SIG_SETMASK && dh_process.traps_system_calls)
        bits &= ~DH_SIGNAL_BIT(SIGSYS);
    DH_SYSTEM_CALL(rt_sigprocmask, how, (long)&bits, (long)&old, sizeof bits);
    errno = saved;
    return old;
}

uint64_t dh_block_asynchronous_signals(void)
{
    /* A thread that waits for the lock must still respond to stop-the-world. */
    uint64_t unblocked = VIRTUAL_SIGNALS | DH_SIGNAL_BIT(SIGTRAP) | DH_SIGNAL_BIT(DH_SUSPEND_SIGNAL);
    if (dh_process.is_exiting)
        unblocked |= DH_SIGNAL_BIT(SIGINT) | DH_SIGNAL_BIT(SIGTERM);
    return dh_change_mask(SIG_BLOCK, ~unblocked);
}

uint64_t dh_user_mask(uint64_t real)
{
    return real & proxy && dh_tls.blocked_faults ? (real & ~proxy) | dh_tls.blocked_faults : real;
}

uint64_t dh_real_mask(uint64_t user_mask)
{
    return user_mask & VIRTUAL_SIGNALS ? (user_mask & ~VIRTUAL_SIGNALS) | proxy : user_mask;
}

uint64_t dh_set_user_mask(uint64_t user_mask)
{
    /* The child of a vfork shares its parent's thread-local storage. */
    if (user_mask & VIRTUAL_SIGNALS && (user_mask & VIRTUAL_SIGNALS) != dh_tls.blocked_faults &&
        !dh_is_own_process())
        return user_mask;
    /* Otherwise the old value stays, because siglongjmp may restore a mask that needs it. */
    if (user_mask & VIRTUAL_SIGNALS)
        dh_tls.blocked_faults = user_mask & VIRTUAL_SIGNALS;
    return dh_real_mask(user_mask);
}

/* Other threads' masks cannot be converted. A program that handles every signal gets the first proxy back. */
void dh_avoid_as_proxy(int signal)
{
    static uint64_t handled;
    const uint64_t candidates = UINT64_MAX << 47;
    handled |= DH_SIGNAL_BIT(signal);
    if (proxy != DH_SIGNAL_BIT(signal) || !__libc_single_threaded)
        return;
    uint64_t mask = dh_user_mask(dh_change_mask(SIG_SETMASK, UINT64_MAX));
    uint64_t unused = candidates & ~handled;
    proxy = unused ? unused & -unused : DH_SIGNAL_BIT(SIGSTKFLT);
    dh_change_mask(SIG_SETMASK, dh_set_user_mask(mask));
}

/* The kernel reads the mask before it refuses the operation. */
bool dh_is_readable(uint64_t word)
{
    int saved = errno;
    bool is_readable = DH_SYSTEM_CALL(rt_sigprocmask, -1, (long)word, 0, sizeof word) == 0 || errno != EFAULT;
    errno = saved;
    return is_readable;
}

bool dh_is_writable(uint64_t start, uint64_t end)
{
    int saved = errno;
    bool is_writable = true;
    for (uint64_t at = start; is_writable && at < end; at = dh_round_up(at + 1, DH_PAGE))
        is_writable =
            DH_SYSTEM_CALL(rt_sigprocmask, SIG_BLOCK, 0, (long)at, sizeof at) == 0 || errno != EFAULT;
    errno = saved;
    return is_writable;
}

bool dh_requeue_signal(const siginfo_t *info)
{
    int saved = errno;
    bool is_sent = DH_SYSTEM_CALL(rt_tgsigqueueinfo, getpid(), gettid(), info->si_signo, (long)info) == 0;
    errno = saved;
    return is_sent;
}

DH_COLD void dh_unblock_deferred_signals(void)
{
    dh_change_mask(SIG_UNBLOCK, __atomic_exchange_n(&dh_tls.deferred_signals, 0, __ATOMIC_RELAXED));
}
