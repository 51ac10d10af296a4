/* The program's signal actions. The kernel gets our handler instead for every fault signal, every signal that
 * the program handles, and every fatal signal that brings an exit report. */
#ifndef DH_SIGNALS_DISPOSITIONS_H
#define DH_SIGNALS_DISPOSITIONS_H

#include "arch/arch.h"
#include "base/basics.h"

#include <signal.h>

/* Wraps the actions that are currently installed. */
void dh_dispositions_init(dh_signal_handler handler);

/* sigaction, as the program sees it. Our handler stays installed throughout. */
int dh_change_user_action(int signal, const struct sigaction *action, struct sigaction *before);

/* The first gives the kernel the program's own action, for an exec. The second wraps whatever is installed.
 * Both keep errno. */
void dh_restore_user_action(int signal);
void dh_wrap_action(int signal);

struct sigaction dh_user_action(int signal);
/* As rt_sigaction, but leaves our handler installed. Either pointer may be NULL. */
void dh_exchange_user_action(int signal, const struct dh_kernel_action *action, struct dh_kernel_action *old);

DH_INLINE bool dh_has_handler(const struct sigaction *action)
{
    return action->sa_handler != SIG_DFL && action->sa_handler != SIG_IGN;
}

/* Whether the handler is Go's, which expects to run on the thread's signal stack, even if that is ours. */
bool dh_handler_needs_signal_stack(int signal);

/* False if a call that we do not wrap has replaced our SIGSEGV handler. */
bool dh_segv_handler_is_ours(void);

#endif
