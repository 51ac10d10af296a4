/* Ensures that only one thread makes the exit report, and that the program's signals do not interrupt it. */
#ifndef DH_DIAGNOSTICS_EXIT_LOCK_H
#define DH_DIAGNOSTICS_EXIT_LOCK_H

#include <signal.h>
#include <stdbool.h>

/* Returns false if the report has already begun; if another thread is making it, this waits first. From here
 * on, only a fault or a second SIGINT or SIGTERM ends the process. */
bool dh_begin_exit_report(void);
bool dh_in_exit_report(void);
void dh_exit_lock_reset_in_child(void);

/* Counts the SIGINT or SIGTERM that caused the report as the first one. */
void dh_note_interruption(const siginfo_t *info);

/* From a handler: lets the signal end the process when the handler returns, so that a core shows the program
 * at the place where it was interrupted. */
void dh_reraise_default(const siginfo_t *info, ucontext_t *context);

#endif
