/* Children append run records to a file, so that the first process, which the user started, can include their
 * results in its report and exit status. Outside `dbgheap run` there is no file, and these do nothing. */
#ifndef DH_DIAGNOSTICS_CHILD_STATUS_H
#define DH_DIAGNOSTICS_CHILD_STATUS_H

#include "inspect/run_record.h"

void dh_child_report_defect(void);
/* For the HTML page; the first 1,000. */
void dh_child_report_findings(struct dh_arena *arena, const dh_worded_findings *findings);
/* A record with a `text` of any length. Returns false if this is no child, or the first process is gone. */
bool dh_child_send(struct dh_arena *arena, struct dh_run_record record);
/* Leaves a record for the final report if `exact` has missed accesses in a child, or before an exec. */
void dh_record_exact_gap(bool is_exec);
/* The child of a vfork may call it, and so may the first process itself, for a child that it spawns. */
void dh_child_report_unchecked(const char *program, const char *reason);

/* A child of fork that has left the first process's session and outlived it is a daemon. It makes an exit
 * report even without the option `children`. Call the first right after the fork, and the second at the end.
 */
void dh_child_note_first_process(void);
void dh_child_report_if_daemon(void);

/* In the first process: adds those to the report, and removes the file. */
void dh_collect_from_children(struct dh_arena *arena, struct dh_report *report);

#endif
