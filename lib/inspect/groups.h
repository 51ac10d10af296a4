/* Groups blocks by leak kind and allocation stack. */
#ifndef DH_INSPECT_GROUPS_H
#define DH_INSPECT_GROUPS_H

#include "inspect/results.h"

/* Set `heap`, and leave the rest zero. */
struct dh_grouping {
    struct dh_heap *heap;
    struct dh_map by_key;
    DH_ARRAY(struct dh_block_group *) groups;
};

/* Returns the block's group. */
struct dh_block_group *dh_group_add(struct dh_grouping *grouping, const struct dh_block *block,
                                    enum dh_leak_kind kind);
/* The group that a block would be in, or NULL if there is none. */
struct dh_block_group *dh_group_of(const struct dh_grouping *grouping, const struct dh_block *block,
                                   enum dh_leak_kind kind);

/* Returns the groups, sorted by kind and then by descending size. */
dh_block_groups dh_finish_groups(struct dh_grouping *grouping, struct dh_trace_cache *traces);

/* All live blocks newer than `since`. */
dh_block_groups dh_group_live_blocks(struct dh_heap *heap, struct dh_trace_cache *traces, uint64_t since);

#endif
