/* The report on the whole process: at its end, or when it asks for a leak check. */
#ifndef DH_DIAGNOSTICS_FINAL_REPORT_H
#define DH_DIAGNOSTICS_FINAL_REPORT_H

#include "inspect/results.h"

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
