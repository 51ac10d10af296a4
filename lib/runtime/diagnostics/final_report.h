/* The report on the whole process: at its end, or when it asks for a leak check. */
#ifndef DH_DIAGNOSTICS_FINAL_REPORT_H
#define DH_DIAGNOSTICS_FINAL_REPORT_H

#include "inspect/results.h"

#include <signal.h>

/* Only one thread makes the exit report. Returns false if it has already begun; if another thread is making
 * it, this waits first. From here on, only a fault or a second SIGINT or SIGTERM ends the process. */
bool dh_begin_exit_report(void);
bool dh_in_exit_report(void);
void dh_exit_report_reset_in_child(void);

/* Counts the SIGINT or SIGTERM that caused the report as the first one. */
void dh_note_interruption(const siginfo_t *info);

/* From a handler: lets the signal end the process when the handler returns, so that a core shows the program
 * at the place where it was interrupted. */
void dh_reraise_default(const siginfo_t *info, ucontext_t *context);

struct dh_report_options {
    bool scans; /* for leaks */
    bool is_silent;
    bool is_final;
    bool is_provisional;            /* only writes the files, in case there is no exit report */
    struct dh_unchecked *unchecked; /* optional: one more thing that goes unchecked */
    bool found_defect;              /* these two are results */
    long lost_blocks;
};

/* Returns whether the report could be made. After a final report, the other threads stay stopped. */
bool dh_run_report(struct dh_report_options *options);

/* Before a fatal signal: writes the summary and the report files, with no leak scan. */
void dh_report_before_fatal_signal(void);

/* on-error=abort: that report, then SIGABRT. */
_Noreturn void dh_abort(void);

/* Brings the report files up to date, if the process may end without our seeing it. */
void dh_flush_report_files(void);

/* Optional: adds the causes that blame has found to the leaks of the exit report. */
extern void (*dh_explain_leaks)(struct dh_arena *arena, dh_block_groups *leaks);

#endif
