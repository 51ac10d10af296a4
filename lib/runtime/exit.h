/* The report at the end of a process, and its exit status. */
#ifndef DH_RUNTIME_EXIT_H
#define DH_RUNTIME_EXIT_H

#include "runtime/runtime.h"

void dh_exit_init(void);
void dh_exit_reset_in_child(void);

/* For a process that is about to die by a signal: writes the summary and the report files, with no leak scan.
 * Returns false if the final report has already begun. */
bool dh_begin_last_report(void);
void dh_report_death(void);

/* on-error=abort: that report, then SIGABRT. */
_Noreturn void dh_abort(void);

/* Lets the process that the user started know that it has to exit with error-exitcode. */
void dh_tell_parent_of_defect(void);

#endif
