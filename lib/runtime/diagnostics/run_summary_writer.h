/* Tells `dbgheap blame` and `dbgheap sweep` what this run finds, by appending records to the file that the
 * `findings` option names. Without that option these functions do nothing. */
#ifndef DH_DIAGNOSTICS_RUN_SUMMARY_WRITER_H
#define DH_DIAGNOSTICS_RUN_SUMMARY_WRITER_H

#include "inspect/run_record.h"

/* For a record that has no strings. */
void dh_run_summary_write(struct dh_run_record record);
void dh_run_summary_error(const struct dh_error *error);
/* The trace must be resolved. */
void dh_run_summary_stack(struct dh_arena *arena, struct dh_run_stack stack,
                          const struct dh_stack_trace *trace);
/* Writes the leaks, and then DH_RUN_END. */
void dh_run_summary_leaks(const struct dh_report *report);

#endif
