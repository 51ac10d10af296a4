/* Tells `dbgheap blame` and `dbgheap sweep` what this run finds, by appending records to the file that the
 * `findings` option names. Without that option nothing is written. */
#ifndef DH_DIAGNOSTICS_RUN_SUMMARY_WRITER_H
#define DH_DIAGNOSTICS_RUN_SUMMARY_WRITER_H

#include "inspect/run_record.h"
#include "runtime/stacks/depot.h"

/* For a record that has no strings. */
void dh_run_summary_write(struct dh_run_record record);
void dh_run_summary_error(const struct dh_error *error);
/* Writes the leaks, and then DH_RUN_END. */
void dh_run_summary_leaks(const struct dh_report *report);

/* A site identifies an allocation stack across runs. For the functions below, the caller holds the global
 * lock. */

/* The dh_trace_signature of a stack, or 0 if there is no memory to compute it. */
uint64_t dh_site_signature(dh_stack_id site);

/* Remembers the first allocation at each stack. */
void dh_sites_on_alloc(dh_stack_id site, uint64_t number);

/* Writes a DH_RUN_STACK record for each of those stacks. */
void dh_sites_write(void);

#endif
