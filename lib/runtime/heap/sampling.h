/* Which blocks get a guard page by default. A bug belongs to an allocation stack, and usually hits its first
 * blocks, so the sample is taken per stack. It depends only on counts, and so is the same on every run. The
 * caller holds the lock.
 */
#ifndef DH_HEAP_SAMPLING_H
#define DH_HEAP_SAMPLING_H

#include "runtime/stacks/depot.h"

enum { DH_COUNTED_ALLOCATIONS = 4096, DH_SAMPLE_PERIOD = 16384, DH_STACKLESS_STATS = 64 };

extern bool dh_is_sampling DH_HIDDEN;
extern struct dh_stack_stats dh_stackless_stats[DH_STACKLESS_STATS] DH_HIDDEN;

/* With stacks=0, the size has to do. */
DH_INLINE struct dh_stack_stats *dh_sample_stats(dh_stack_id stack, size_t size)
{
    return stack & DH_STACK_ID_INDEX ? dh_stack_stats(stack & DH_STACK_ID_INDEX)
                                     : &dh_stackless_stats[size / 8 % DH_STACKLESS_STATS];
}

bool dh_should_sample(dh_stack_id stack, size_t size);

/* Whether the stack's blocks are still counted one by one, which takes the one lock. */
DH_INLINE bool dh_sample_may_be_due(dh_stack_id stack, size_t size)
{
    return dh_is_sampling && dh_sample_stats(stack, size)->allocations < DH_COUNTED_ALLOCATIONS;
}

/* A no counts the allocation. A yes changes nothing until dh_note_sample, so it may be asked again. */
DH_INLINE bool dh_sample_is_due(dh_stack_id stack, size_t size)
{
    return dh_is_sampling &&
           DH_UNLIKELY(dh_sample_stats(stack, size)->allocations < DH_COUNTED_ALLOCATIONS ||
                       _lRequestCurr % DH_SAMPLE_PERIOD == 0) &&
           dh_should_sample(stack, size);
}

void dh_note_sample(dh_stack_id stack, size_t size);

#endif
