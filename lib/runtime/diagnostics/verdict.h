/* All that is checked when a process ends in good order. */
#ifndef DH_DIAGNOSTICS_VERDICT_H
#define DH_DIAGNOSTICS_VERDICT_H

enum dh_exit_result { DH_NO_DEFECT, DH_DEFECT, DH_CHECK_INCOMPLETE };

/* Checks the heap, scans for leaks if that is wanted, and makes the final report. */
enum dh_exit_result dh_run_exit_checks(void);

#endif
