/* Gives a signal to the program as the kernel would have: with its mask, its flags and on its stack. */
#ifndef DH_SIGNALS_DELIVERY_H
#define DH_SIGNALS_DELIVERY_H

#include <signal.h>
#include <stdbool.h>

/* Returns false if the signal ends the process instead. After a handler it does not return, but resumes
 * `context`. */
bool dh_deliver(int signal, siginfo_t *info, ucontext_t *context);

/* Puts off a signal that has struck under the lock, until that is released. So a handler can fork, allocate
 * or jump away. Returns false for one that cannot wait. */
bool dh_defer(int signal, const siginfo_t *info, ucontext_t *context);

#endif
