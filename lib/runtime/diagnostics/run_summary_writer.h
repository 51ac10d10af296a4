/* Tells `dbgheap blame` and `dbgheap sweep` what a run found, line by line as it happens. cli/findings.h
 * reads it. Without the `findings` option these do nothing. */
#ifndef DH_DIAGNOSTICS_RUN_SUMMARY_WRITER_H
#define DH_DIAGNOSTICS_RUN_SUMMARY_WRITER_H

#include "inspect/results.h"

void dh_run_summary_append(const char *lines, size_t length);
void dh_run_summary_write(const char *format, ...) __attribute__((format(printf, 1, 2)));
void dh_run_summary_error(const struct dh_error *error);
void dh_run_summary_leaks(const struct dh_report *report);

#endif
