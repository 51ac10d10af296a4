/* The last report of a process belongs to one thread, and no signal of the program's may cut it short. */
#ifndef DH_DIAGNOSTICS_EXIT_LOCK_H
#define DH_DIAGNOSTICS_EXIT_LOCK_H

#include <signal.h>
#include <stdbool.h>

/* Returns false if it has already begun, after waiting for another thread's. From here on only a second
 * SIGINT or SIGTERM, or a fault, ends the process. */
bool dh_begin_exit_report(void);
bool dh_in_exit_report(void);
void dh_exit_lock_reset_in_child(void);

/* Counts the SIGINT or SIGTERM that the report is due to as the first. */
void dh_note_interruption(const siginfo_t *info);

/* From a handler: makes the signal end the process as it would have without one, once the handler returns. So
 * a core shows the program where it was. */
void dh_reraise_default(const siginfo_t *info, ucontext_t *context);

#endif
