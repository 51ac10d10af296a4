/* What is wrong with one block, before anything is known about who did it. */
#ifndef DH_INSPECT_BLOCK_CHECK_H
#define DH_INSPECT_BLOCK_CHECK_H

#include "inspect/results.h"

/* From the first wrong byte to the last, as offsets from the block's data. Empty if `length` is 0. */
struct dh_bad_range {
    int64_t offset;
    uint64_t length;
    bool is_sparse;
};

struct dh_block_damage {
    struct dh_bad_range left_redzone; /* before the header of a fenced block */
    struct dh_bad_range header;       /* in the header and the gap */
    struct dh_bad_range fill;         /* in a freed block */
    struct dh_bad_range right_redzone;
    bool hits_gap;
    bool hits_size;        /* the damage reaches the middle of the header */
    enum dh_detail detail; /* set if the front damage is not next to the data */
    bool reaches_slot_end; /* the slot's last byte is wrong too */
};

/* Returns whether there are any. */
bool dh_check_block(struct dh_heap *heap, const struct dh_block *block, struct dh_block_damage *state);

/* Whether both links of a block lead to neighbours that point back. */
bool dh_links_are_intact(struct dh_heap *heap, const struct dh_block *block);

#endif
