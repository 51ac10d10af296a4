/* Finds damaged redzones, headers and freed blocks, and attributes each piece of damage to one block. */
#ifndef DH_INSPECT_CHECK_H
#define DH_INSPECT_CHECK_H

#include "inspect/results.h"

struct dh_damage {
    enum dh_error_kind kind;
    enum dh_detail detail;
    struct dh_block block; /* the block that was misused; its view is NULL for DH_LIST_END */
    int64_t offset;
    uint64_t length;
    uint64_t victims;
    uint64_t start; /* the slots of the block and its victims lie in [start, end) */
    uint64_t end;
    bool is_sparse;
    bool may_be_longer;
};

typedef DH_ARRAY(struct dh_damage) dh_damages;

/* An overflow or underflow is followed for at most this many bytes from its block. */
enum { DH_DAMAGE_REACH = 256 << 10 };

/* Checks the blocks whose slots overlap [start, end), by address. Returns how many it checked. */
uint64_t dh_check_range(struct dh_heap *heap, uint64_t start, uint64_t end, dh_damages *damages);

/* Checks every block, and the list's two ends. */
uint64_t dh_check_heap(struct dh_heap *heap, dh_damages *damages);

struct dh_error dh_describe_damage(struct dh_heap *heap, struct dh_trace_cache *traces,
                                   const struct dh_damage *damage);

/* The error for an access to `address`, which is outside `block`, or inside it after it was freed. */
struct dh_error dh_describe_access(struct dh_heap *heap, struct dh_trace_cache *traces,
                                   const struct dh_block *block, uint64_t address);

#endif
