/* The stack depot stores each distinct stack trace once, and never frees it. */
#ifndef DH_STACKS_DEPOT_H
#define DH_STACKS_DEPOT_H

#include "runtime/os/descriptor.h"
#include "runtime/stacks/unwind.h"

/* A stack's index in the depot, with its enum dh_origin in the top bits. */
typedef uint32_t dh_stack_id;
enum { DH_STACK_ID_ORIGIN_SHIFT = 28, DH_STACK_ID_INDEX = (1 << DH_STACK_ID_ORIGIN_SHIFT) - 1 };

DH_INLINE enum dh_origin dh_stack_id_origin(dh_stack_id stack)
{
    return (enum dh_origin)(stack >> DH_STACK_ID_ORIGIN_SHIFT);
}

/* The sampling counters of one stack. They are stored in the word before its dh_stack_head. */
struct dh_stack_stats {
    uint32_t allocations; /* counted only as far as sampling.c needs */
    uint16_t samples;
    uint8_t site_state; /* enum in sampling.c */
};

DH_INLINE uint64_t *dh_stack_words(uint32_t id)
{
    return dh_stack_chunks[id / DH_STACK_CHUNK_WORDS] + id % DH_STACK_CHUNK_WORDS;
}

/* `id` is not 0. */
DH_INLINE struct dh_stack_stats *dh_stack_stats(uint32_t id)
{
    return (struct dh_stack_stats *)(dh_stack_words(id) - 1);
}

/* Returns the id of a stack, and takes the lock to add a new one. Reports show its first `shown` frames. The
 * index is 0 if the depot is full, or if the stack is new and this thread is inside a heap call. */
dh_stack_id dh_intern(const struct dh_walk *walk, size_t shown);

/* The innermost frame of a stack, or 0. */
uint64_t dh_stack_top(uint32_t id);

#endif
