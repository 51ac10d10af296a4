/* Entries for a suppression file, in Valgrind's form. */
#ifndef DH_OUTPUT_SUPPRESSION_TEXT_H
#define DH_OUTPUT_SUPPRESSION_TEXT_H

#include "base/text.h"
#include "inspect/results.h"

/* Nothing for an error that cannot be suppressed, such as a crash. */
void dh_write_error_suppression(struct dh_text *text, const struct dh_error *error);
void dh_write_leak_suppressions(struct dh_text *text, const dh_block_groups *leaks);

#endif
