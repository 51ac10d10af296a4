/* Finds the overwritten bytes of one block. inspect/check.h decides which block's misuse caused them. */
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
    struct dh_bad_range left_redzone; /* before the header of a block with a guard page */
    struct dh_bad_range header;       /* includes `gap`, the four guard bytes before the data */
    struct dh_bad_range fill;         /* in the 0xDD fill of a freed block */
    struct dh_bad_range right_redzone;
    bool hits_gap;
    bool hits_size;        /* the header's size or stack id is wrong */
    enum dh_detail detail; /* set if the header is damaged but its gap is not */
    bool reaches_slot_end; /* the slot's last byte is wrong too */
};

/* Returns whether the block is damaged. */
bool dh_check_block(struct dh_heap *heap, const struct dh_block *block, struct dh_block_damage *state);

/* Whether both links of a block lead to neighbours that point back. */
bool dh_links_are_intact(struct dh_heap *heap, const struct dh_block *block);

#endif
