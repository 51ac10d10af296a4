/* Guesses from its stack whether a new block will be freed soon. A slot that has just left the quarantine is
 * in the cache but could be anywhere, which suits such a block. The others are laid out in rising order, so
 * that the program walks them as fast as it would without a quarantine. The caller holds the lock. */
#ifndef DH_HEAP_LIFETIME_PREDICTOR_H
#define DH_HEAP_LIFETIME_PREDICTOR_H

#include "runtime/stacks/depot.h"

enum { DH_LIFETIME_BITS = 12, DH_SHORT_LIFE = 256 /* allocations */ };

/* Each allocation spends a credit of its stack, and each early free earns two. */
typedef uint8_t dh_lifetime_counters[1 << DH_LIFETIME_BITS];

/* With stacks=0, the size has to do. */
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
