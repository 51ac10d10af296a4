#include "runtime/os/signal_masks.h"

#include "runtime/os/process.h"
#include "runtime/os/seccomp_eval.h"

#include <errno.h>
#include <unistd.h>

#define PROXY_SIGNAL DH_SIGNAL_BIT(SIGSTKFLT)
#define VIRTUAL_SIGNALS (DH_FAULT_SIGNALS | PROXY_SIGNAL)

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
    return real & PROXY_SIGNAL && dh_tls.blocked_faults ? (real & ~PROXY_SIGNAL) | dh_tls.blocked_faults
                                                        : real;
}

uint64_t dh_real_mask(uint64_t user_mask)
{
    return user_mask & VIRTUAL_SIGNALS ? (user_mask & ~VIRTUAL_SIGNALS) | PROXY_SIGNAL : user_mask;
}

uint64_t dh_set_user_mask(uint64_t user_mask)
{
    /* Otherwise the old value stays, because siglongjmp may restore a mask that needs it. */
    if (user_mask & VIRTUAL_SIGNALS)
        dh_tls.blocked_faults = user_mask & VIRTUAL_SIGNALS;
    return dh_real_mask(user_mask);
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
