/* The kernel fails a write to a protected page with EFAULT. A seccomp filter turns each of libc's system
 * calls that could write to a watched block into a SIGSYS instead. */
#ifndef DH_TRAPS_WATCH_CALLS_H
#define DH_TRAPS_WATCH_CALLS_H

#include <signal.h>

void dh_trap_system_calls(void (*handler)(int signal, siginfo_t *info, void *context));

#endif
