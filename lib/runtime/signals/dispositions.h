/* What the program has asked to happen at each signal. The kernel is told to call one handler of ours
 * instead: always for a fault, where the program has a handler, and where its default action is a death that
 * we report. */
#ifndef DH_SIGNALS_DISPOSITIONS_H
#define DH_SIGNALS_DISPOSITIONS_H

#include "arch/arch.h"
#include "base/basics.h"

#include <signal.h>

/* Takes over the dispositions as they are. */
void dh_dispositions_init(dh_signal_handler handler);

/* Around anything that changes a disposition: the first puts the program's own in force, and the second takes
 * over whatever is in force then. So libc does the work, with all its quirks. Both keep errno. */
void dh_restore_user_action(int signal);
void dh_wrap_action(int signal);

/* Turns the answer of a real sigaction into the program's. */
void dh_translate_disposition(int signal, struct sigaction *action);

struct sigaction dh_user_action(int signal);

DH_INLINE bool dh_has_handler(const struct sigaction *action)
{
    return action->sa_handler != SIG_DFL && action->sa_handler != SIG_IGN;
}

/* Whether the handler is Go's, which takes over any signal stack that it finds. */
bool dh_handler_needs_signal_stack(int signal);

/* False once a call that we cannot see has taken SIGSEGV from us. */
bool dh_segv_handler_is_ours(void);

#endif
