/* Faults at guard pages. */
#ifndef DH_SIGNALS_GUARD_FAULTS_H
#define DH_SIGNALS_GUARD_FAULTS_H

#include <signal.h>
#include <stdbool.h>

/* Returns whether this is one. It is then reported, and the pages opened so that the program goes on. */
bool dh_guard_on_fault(const siginfo_t *info, ucontext_t *context);

#endif
