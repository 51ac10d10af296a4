/* Tells `dbgheap blame` and `dbgheap sweep` what a run found, line by line as it happens. cli/findings.h
 * reads it. Without the `findings` option these do nothing. */
#ifndef DH_REPORTING_FINDINGS_FILE_H
#define DH_REPORTING_FINDINGS_FILE_H

#include "inspect/findings.h"

void dh_findings_append(const char *lines, size_t length);
void dh_findings_write(const char *format, ...) __attribute__((format(printf, 1, 2)));
void dh_findings_error(const struct dh_error *error);
void dh_findings_leaks(const struct dh_report *report);

#endif
