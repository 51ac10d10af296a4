/* Entries for a suppression file, in Valgrind's form, and the list of those that matched nothing. */
#ifndef DH_OUTPUT_SUPPRESSION_TEXT_H
#define DH_OUTPUT_SUPPRESSION_TEXT_H

#include "base/text.h"
#include "inspect/results.h"

/* NULL for an error that cannot be suppressed, such as a crash, and for a leak that another one's entry
 * covers. */
const char *dh_suppression_for_error(struct dh_arena *arena, const struct dh_error *error);
const char *dh_suppression_for_leak(struct dh_arena *arena, const struct dh_block_group *leak);

/* Equal for entries that differ only in their names. */
uint64_t dh_suppression_key(const char *entry);

void dh_write_unused_suppressions(struct dh_text *text, const dh_suppression_uses *uses);

#endif
