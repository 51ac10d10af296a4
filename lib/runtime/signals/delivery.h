/* Delivers a signal to the program's handler as the kernel would: with its mask and flags, and on its
 * stack. */
#ifndef DH_SIGNALS_DELIVERY_H
#define DH_SIGNALS_DELIVERY_H

#include <signal.h>
#include <stdbool.h>

/* Returns false if the signal must end the process, and true if it is ignored or blocked. If a handler runs,
 * this does not return: `context` resumes afterwards. */
bool dh_deliver(int signal, siginfo_t *info, ucontext_t *context);

/* Defers a signal that arrived under the lock until the lock is released, so that its handler may fork,
 * allocate or longjmp. Returns false if the signal is not deferred. */
bool dh_defer(int signal, const siginfo_t *info, ucontext_t *context);

#endif
