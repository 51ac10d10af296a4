/* Predicts from its allocation stack whether a block will be freed soon. Such a block gets a slot from the
 * slot cache, which is warm but at a random address. Other blocks get slots in address order, so that the
 * program traverses them as fast as it would without a quarantine. The caller holds the lock. */
#ifndef DH_HEAP_LIFETIME_PREDICTOR_H
#define DH_HEAP_LIFETIME_PREDICTOR_H

#include "runtime/stacks/depot.h"

enum { DH_LIFETIME_BITS = 12, DH_SHORT_LIFE = 256 /* allocations */ };

/* Saturating counters, indexed by a hash of the stack. An allocation subtracts 1, and an early free adds
 * 2. */
typedef uint8_t dh_lifetime_counters[1 << DH_LIFETIME_BITS];

/* With stacks=0, the size stands in for the stack. */
DH_INLINE uint8_t *dh_lifetime_counter(uint8_t *all, uint32_t stack, uint32_t size)
{
    return &all[(stack ? stack : size) * 0x9E3779B1U >> (32 - DH_LIFETIME_BITS)];
}

DH_INLINE bool dh_expects_short_life(uint8_t *all, dh_stack_id stack, size_t size)
{
    uint8_t *counter = dh_lifetime_counter(all, stack & DH_STACK_ID_INDEX, (uint32_t)size);
    bool has_credit = *counter != 0;
    *counter -= has_credit;
    return has_credit;
}

DH_INLINE void dh_note_lifetime(uint8_t *all, struct dh_slot_meta freed, uint64_t next_number)
{
    uint8_t *counter = dh_lifetime_counter(all, freed.stack, freed.size);
    *counter += 2 * (next_number - freed.number < DH_SHORT_LIFE && *counter < 64);
}

#endif
