/* Chooses the blocks that get a guard page by default. A bug belongs to an allocation stack, and usually
 * affects its first blocks, so each stack is sampled separately. The choice depends only on counts, so it is
 * the same on every run. The caller holds the lock. */
#ifndef DH_HEAP_SAMPLING_H
#define DH_HEAP_SAMPLING_H

#include "runtime/stacks/depot.h"

enum { DH_COUNTED_ALLOCATIONS = 4096, DH_SAMPLE_PERIOD = 16384, DH_STACKLESS_STATS = 64 };

extern bool dh_is_sampling DH_HIDDEN;
extern struct dh_stack_stats dh_stackless_stats[DH_STACKLESS_STATS] DH_HIDDEN;

/* With stacks=0, the size stands in for the stack. */
DH_INLINE struct dh_stack_stats *dh_sample_stats(dh_stack_id stack, size_t size)
{
    return stack & DH_STACK_ID_INDEX ? dh_stack_stats(stack & DH_STACK_ID_INDEX)
                                     : &dh_stackless_stats[size / 8 % DH_STACKLESS_STATS];
}

bool dh_should_sample(dh_stack_id stack, size_t size);

/* Whether this stack's allocations are still being counted, which needs the global lock. */
DH_INLINE bool dh_sample_may_be_due(dh_stack_id stack, size_t size)
{
    return dh_is_sampling && dh_sample_stats(stack, size)->allocations < DH_COUNTED_ALLOCATIONS;
}

/* If it returns false, it has counted the allocation. If true, nothing changes until dh_note_sample, so the
 * slow path can ask again. */
DH_INLINE bool dh_sample_is_due(dh_stack_id stack, size_t size)
{
    return dh_is_sampling &&
           DH_UNLIKELY(dh_sample_stats(stack, size)->allocations < DH_COUNTED_ALLOCATIONS ||
                       _lRequestCurr % DH_SAMPLE_PERIOD == 0) &&
           dh_should_sample(stack, size);
}

void dh_note_sample(dh_stack_id stack, size_t size);

/* Thins the sample out in a program that forks often. */
void dh_sampling_before_fork(void);

#endif
