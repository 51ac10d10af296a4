/* What is checked and reported when the process ends, by exit or by a signal. */
#ifndef DH_DIAGNOSTICS_EXIT_CHECKS_H
#define DH_DIAGNOSTICS_EXIT_CHECKS_H

#include <signal.h>
#include <ucontext.h>

enum dh_exit_result { DH_NO_DEFECT, DH_DEFECT, DH_CHECK_INCOMPLETE };

/* Checks the heap, scans for leaks if that is wanted, and makes the exit report. */
enum dh_exit_result dh_run_exit_checks(void);
/* From a signal handler: makes the exit report if this signal calls for one, and lets the signal end the
 * process once the handler returns. */
void dh_on_fatal_signal(siginfo_t *info, ucontext_t *context);

#endif
