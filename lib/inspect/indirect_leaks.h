/* What each lost block holds. A block that two of them lead to is given to the older, so that totals add up.
 */
#ifndef DH_INSPECT_INDIRECT_LEAKS_H
#define DH_INSPECT_INDIRECT_LEAKS_H

#include "inspect/groups.h"

/* For the lost `roots`, which are in `grouping` and sorted by age: fills in their groups' holdings and
 * cycles. `is_indirect` has an entry for each slot, and is cleared for those that are given away. */
void dh_attribute_indirect(struct dh_grouping *grouping, struct dh_trace_cache *traces, const dh_pairs *roots,
                           bool *is_indirect);

#endif
