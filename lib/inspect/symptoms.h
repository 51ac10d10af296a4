/* What is wrong with one block, before anything is known about who did it. */
#ifndef DH_INSPECT_SYMPTOMS_H
#define DH_INSPECT_SYMPTOMS_H

#include "inspect/results.h"

/* From the first wrong byte to the last, as offsets from the block's data. Empty if `length` is 0. */
struct dh_stain {
    int64_t offset;
    uint64_t length;
    bool is_patchy;
};

struct dh_symptoms {
    struct dh_stain header_offset; /* before the header of a fenced block */
    struct dh_stain front;         /* in the header and the gap */
    struct dh_stain fill;          /* in a freed block */
    struct dh_stain right_redzone;
    bool gap_hit;
    bool size_hit;         /* the damage reaches the middle of the header */
    enum dh_detail detail; /* set if the front damage is not next to the data */
    bool spills;           /* the slot's last byte is wrong too */
};

/* Returns whether there are any. */
bool dh_examine(struct dh_heap *heap, const struct dh_block *block, struct dh_symptoms *symptoms);

/* Whether both links of a block lead to neighbours that point back. */
bool dh_links_are_intact(struct dh_heap *heap, const struct dh_block *block);

#endif
