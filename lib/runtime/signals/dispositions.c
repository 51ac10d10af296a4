#include "runtime/signals/dispositions.h"

#include "runtime/os/dso.h"
#include "runtime/os/process.h"
#include "runtime/os/signal_masks.h"
#include "translator/translator.h"

#include <errno.h>

static dh_signal_handler our_handler;
static struct sigaction actions[NSIG];
static uint64_t handled_by_go;

static bool is_valid(int signal)
{
    return our_handler && signal > 0 && signal < NSIG;
}

/* The kernel does not kill process 1 of a container with a signal that it has no handler for. */
static bool is_reported_when_fatal(int signal)
{
    bool is_interrupt = (signal == SIGINT || signal == SIGTERM) && dh_process.pid != 1;
    return dh_policy.reports_on_signal && dh_process.reports_exit &&
           (signal == SIGABRT || signal == SIGTRAP || is_interrupt);
}

static bool dumps_core(int signal)
{
    return signal == SIGABRT || signal == SIGTRAP || signal == SIGQUIT || signal == SIGXCPU ||
           signal == SIGXFSZ;
}

void dh_restore_user_action(int signal)
{
    int saved = errno;
    struct sigaction real;
    if (is_valid(signal) && sigaction(signal, NULL, &real) == 0 && real.sa_sigaction == our_handler)
        sigaction(signal, &actions[signal], NULL);
    errno = saved;
}

static bool needs_wrapper(int signal, const struct sigaction *action)
{
    /* Under translation, a core shows the program's own instruction only if the signal passes through us. */
    bool must_be_seen =
        is_reported_when_fatal(signal) || (dh_settings.exact && dumps_core(signal)) ||
        (signal == SIGTRAP && dh_policy.reports_on_signal); /* it ends a step at a guard page */
    return is_valid(signal) && signal != SIGKILL && signal != SIGSTOP &&
           (DH_FAULT_SIGNALS & DH_SIGNAL_BIT(signal) || dh_has_handler(action) ||
            (action->sa_handler == SIG_DFL && must_be_seen)) &&
           dh_is_own_process();
}

/* `action` is as the kernel would give it back. */
static int install_wrapper(int signal, struct sigaction action)
{
    bool is_fault = DH_FAULT_SIGNALS & DH_SIGNAL_BIT(signal);
    bool is_handled = dh_has_handler(&action);
    if (is_fault && is_handled)
        dh_translator_preserve_registers(false);
    actions[signal] = action;
    if (is_handled)
        dh_avoid_as_proxy(signal);
    bool is_go = is_handled && dh_dso_at_defines((uint64_t)action.sa_handler, DH_GO_SYMBOL);
    handled_by_go = (handled_by_go & ~DH_SIGNAL_BIT(signal)) | (is_go ? DH_SIGNAL_BIT(signal) : 0);
    uint64_t *mask = dh_bits_of(&action.sa_mask);
    if (is_fault || !is_handled) {
        /* A watch may turn the handler's own calls to libc into SIGSYS. */
        action.sa_flags = SA_ONSTACK | (signal == SIGSYS ? SA_NODEFER : 0) |
                          (is_handled ? action.sa_flags & SA_RESTART : SA_RESTART);
        *mask = ~DH_SIGNAL_BIT(SIGSYS);
    } else {
        *mask = dh_real_mask(*mask);
    }
    action.sa_flags = (int)((unsigned)action.sa_flags & ~SA_RESETHAND) | SA_SIGINFO;
    action.sa_sigaction = our_handler;
    return sigaction(signal, &action, NULL);
}

/* The kernel drops the flags and signals that it does not allow, and libc adds its code for returning. */
static int install_new_action(int signal, struct sigaction action)
{
    enum { RESTORER_FLAG = 0x4000000 };
    struct sigaction real;
    action.sa_flags &=
        (int)(SA_NOCLDSTOP | SA_NOCLDWAIT | SA_SIGINFO | SA_ONSTACK | SA_RESTART | SA_NODEFER | SA_RESETHAND);
    *dh_bits_of(&action.sa_mask) &= ~(DH_SIGNAL_BIT(SIGKILL) | DH_SIGNAL_BIT(SIGSTOP));
    if (install_wrapper(signal, action) != 0 || sigaction(signal, NULL, &real) != 0)
        return -1;
    actions[signal].sa_flags |= real.sa_flags & RESTORER_FLAG;
    actions[signal].sa_restorer = real.sa_restorer;
    return 0;
}

int dh_change_user_action(int signal, const struct sigaction *action, struct sigaction *before)
{
    struct sigaction old;
    bool wraps = action && needs_wrapper(signal, action);
    if (sigaction(signal, wraps ? NULL : action, &old) != 0)
        return -1;
    if (our_handler && old.sa_sigaction == our_handler)
        old = actions[signal];
    if (wraps && install_new_action(signal, *action) != 0)
        return -1;
    if (before)
        *before = old;
    return 0;
}

void dh_wrap_action(int signal)
{
    int saved = errno;
    struct sigaction real;
    if (is_valid(signal) && sigaction(signal, NULL, &real) == 0 && real.sa_sigaction != our_handler &&
        needs_wrapper(signal, &real))
        install_wrapper(signal, real);
    errno = saved;
}

void dh_dispositions_init(dh_signal_handler handler)
{
    our_handler = handler;
    for (int signal = 1; signal < NSIG; signal++)
        dh_wrap_action(signal);
}

struct sigaction dh_user_action(int signal)
{
    return actions[signal];
}

void dh_exchange_user_action(int signal, const struct dh_kernel_action *action, struct dh_kernel_action *old)
{
    struct sigaction before = actions[signal];
    /* The child of a vfork shares this table, and exec will reset its handler. */
    if (action && action->handler != our_handler && dh_is_own_process()) {
        actions[signal] = (struct sigaction){.sa_sigaction = action->handler, .sa_flags = (int)action->flags};
        *dh_bits_of(&actions[signal].sa_mask) = action->mask;
    }
    if (old)
        *old = (struct dh_kernel_action){before.sa_sigaction, (unsigned)before.sa_flags, NULL,
                                         *dh_bits_of(&before.sa_mask)};
}

bool dh_handler_needs_signal_stack(int signal)
{
    return handled_by_go & DH_SIGNAL_BIT(signal);
}

bool dh_segv_handler_is_ours(void)
{
    int saved = errno;
    struct sigaction real;
    bool is_ours = our_handler && (sigaction(SIGSEGV, NULL, &real) != 0 || real.sa_sigaction == our_handler);
    errno = saved;
    return is_ours;
}
