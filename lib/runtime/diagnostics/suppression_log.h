/* The options `gen-suppressions` and `unused-suppressions`. Children pass their part on to the first process,
 * so that an entry is printed once for the whole run. The caller holds the lock. */
#ifndef DH_DIAGNOSTICS_SUPPRESSION_LOG_H
#define DH_DIAGNOSTICS_SUPPRESSION_LOG_H

#include "base/text.h"
#include "inspect/results.h"

/* These two write the entries that have not been written before. The second includes the children's. */
void dh_suggest_for_error(struct dh_text *log, const struct dh_error *error);
void dh_suggest_for_report(struct dh_text *log, const struct dh_report *report);

/* Fills in report->suppressions, and in a child passes on those that were used. */
void dh_list_suppression_uses(struct dh_arena *arena, struct dh_report *report);

#endif
