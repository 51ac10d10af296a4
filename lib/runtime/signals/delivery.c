#include "runtime/signals/delivery.h"

#include "runtime/os/alt_stacks.h"
#include "runtime/os/lock.h"
#include "runtime/signals/dispositions.h"
#include "translator/translator.h"

#include <unistd.h>

/* Leaves the signal pending, and blocked after our handler returns. */
static bool requeue_blocked(const siginfo_t *info, ucontext_t *context, bool is_for_this_thread)
{
    int saved = errno;
    uint64_t mask = dh_change_mask(SIG_BLOCK, DH_SIGNAL_BIT(info->si_signo));
    bool is_queued = is_for_this_thread ? dh_requeue_signal(info) : kill(getpid(), info->si_signo) == 0;
    if (is_queued)
        *dh_bits_of(&context->uc_sigmask) |= DH_SIGNAL_BIT(info->si_signo);
    else
        dh_change_mask(SIG_SETMASK, mask);
    errno = saved;
    return is_queued;
}

bool dh_defer(int signal, const siginfo_t *info, ucontext_t *context)
{
    /* Queueing a real-time signal again would change their order. */
    enum { LAST_STANDARD = 31 };
    const uint64_t urgent = DH_FAULT_SIGNALS | DH_SIGNAL_BIT(SIGTRAP) | DH_SIGNAL_BIT(SIGABRT);
    if (!dh_lock_is_mine() || signal > LAST_STANDARD || urgent & DH_SIGNAL_BIT(signal) ||
        !requeue_blocked(info, context, true))
        return false;
    dh_tls.deferred_signals |= DH_SIGNAL_BIT(signal);
    return true;
}

/* The usual branch is a tail call, so that the handler's stack looks as it would without dbgheap. */
static void run_handler(int signal, siginfo_t *info, ucontext_t *context, dh_signal_handler handler,
                        uint64_t mask)
{
    uint64_t blocked_before = dh_tls.blocked_faults;
    uint64_t mask_before = dh_user_mask(*dh_bits_of(&context->uc_sigmask));
    uint64_t real = dh_set_user_mask(mask);
    if (DH_FAULT_SIGNALS & DH_SIGNAL_BIT(signal))
        dh_change_mask(SIG_SETMASK, real); /* the kernel has done it for other signals */
    if (dh_user_mask(*dh_bits_of(&context->uc_sigmask)) == mask_before) {
        dh_translator_run_handler(signal, info, context, handler);
        return;
    }
    dh_translator_run_handler(signal, info, context, handler);
    dh_tls.blocked_faults = blocked_before;
}

static bool lies_on(const stack_t *stack, uint64_t address)
{
    return address - (uint64_t)stack->ss_sp < stack->ss_size;
}

/* Whether we are on a signal stack that the program's handler would not have used. */
static bool is_on_wrong_stack(int signal, const struct sigaction *action, const ucontext_t *context)
{
    const stack_t *stack = &context->uc_stack;
    if (!lies_on(stack, (uint64_t)context) || lies_on(stack, DH_CONTEXT_SP(context)) ||
        dh_handler_needs_signal_stack(signal))
        return false;
    return !(action->sa_flags & SA_ONSTACK) || dh_is_our_signal_stack(stack);
}

static void reset_handler(int signal, struct sigaction action)
{
    int saved = errno;
    action.sa_handler = SIG_DFL;
    dh_change_user_action(signal, &action, NULL);
    errno = saved;
}

bool dh_deliver(int signal, siginfo_t *info, ucontext_t *context)
{
    struct sigaction action = dh_user_action(signal);
    uint64_t bit = DH_SIGNAL_BIT(signal);
    uint64_t mask = dh_user_mask(*dh_bits_of(&context->uc_sigmask));
    bool is_fault = (DH_FAULT_SIGNALS & bit) && info->si_code > 0;
    if (DH_FAULT_SIGNALS & bit & mask)
        return !is_fault && requeue_blocked(info, context, info->si_code == SI_TKILL);
    if (!dh_has_handler(&action))
        return !is_fault && action.sa_handler == SIG_IGN;
    bool moves = is_on_wrong_stack(signal, &action, context);
    struct dh_signal_frame frame = moves ? dh_signal_frame_of(context) : (struct dh_signal_frame){0};
    uint64_t shift = moves ? (uint64_t)dh_signal_frame_shift(context) : 0;
    if (!dh_is_writable(frame.start + shift, frame.end + shift)) {
        *info = is_fault ? *info : (siginfo_t){.si_signo = SIGSEGV, .si_code = SI_KERNEL};
        return false;
    }
    if ((unsigned)action.sa_flags & SA_RESETHAND)
        reset_handler(signal, action);
    dh_tls.faults_muted = false; /* the handler may never return */
    mask |= *dh_bits_of(&action.sa_mask) | (action.sa_flags & SA_NODEFER ? 0 : bit);
    dh_jump_to_handler(signal, info, context, action.sa_sigaction, mask, run_handler, (int64_t)shift);
}
