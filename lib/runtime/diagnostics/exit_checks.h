/* What is checked and reported when the process ends, by exit or by a signal, and LeakSanitizer's hooks and
 * root regions, by which a program controls its own leak checks. */
#ifndef DH_DIAGNOSTICS_EXIT_CHECKS_H
#define DH_DIAGNOSTICS_EXIT_CHECKS_H

#include "base/mappings.h"

#include <signal.h>
#include <ucontext.h>

enum dh_exit_result { DH_NO_DEFECT, DH_DEFECT, DH_CHECK_INCOMPLETE };

/* Checks the heap, scans for leaks if that is wanted, and makes the exit report. */
enum dh_exit_result dh_run_exit_checks(void);
/* From a signal handler: makes the exit report if this signal calls for one, and lets the signal end the
 * process once the handler returns. */
void dh_on_fatal_signal(siginfo_t *info, ucontext_t *context);

/* Calls the program's __lsan_default_suppressions and __lsan_is_turned_off, if it has them. Returns whether
 * leaks are to be checked. The caller must not hold the lock. */
bool dh_lsan_leak_check_enabled(void);

/* A root region is memory that counts as a root although it is read-only, or inside a block. Either range may
 * be {0}, for none. */
void dh_replace_root_region(struct dh_addr_range removed, struct dh_addr_range added);

#endif
