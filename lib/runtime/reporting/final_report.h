/* The report on the whole process: at its end, or when it asks for a leak check. */
#ifndef DH_REPORTING_FINAL_REPORT_H
#define DH_REPORTING_FINAL_REPORT_H

#include <stdbool.h>

struct dh_ending {
    bool scans; /* for leaks */
    bool is_final;
    bool found_defect; /* these two are results */
    long lost_blocks;
};

/* Returns whether it could be made. After a final one, the other threads stay paused. */
bool dh_run_report(struct dh_ending *ending);

/* Returns false if the final report has already begun. */
bool dh_begin_last_report(void);
void dh_final_report_reset_in_child(void);

/* For a process that is about to die by a signal: writes the summary and the report files, with no leak scan.
 */
void dh_report_death(void);

/* on-error=abort: that report, then SIGABRT. */
_Noreturn void dh_abort(void);

/* Lets the process that the user started know that it has to exit with error-exitcode. */
void dh_tell_parent_of_defect(void);

#endif
