/* The heap's side of the option `exact`. The shadow has one bit for each byte of memory, and translated code
 * tests it before each access. The bit is set for every byte of the heap that is not in a live block:
 * headers, redzones, freed blocks and unused space. All of this does nothing while there is no shadow. The
 * caller holds the lock. */
#ifndef DH_HEAP_SHADOW_H
#define DH_HEAP_SHADOW_H

#include "base/basics.h"

extern uint8_t *dh_shadow DH_HIDDEN;

/* Poisoning sets the bits. Of a range above DH_FULL_FILL_MAX, the first poisons only the ends: such a block
 * loses its inner pages when it is freed, so an access there faults. */
void dh_poison(uint64_t start, uint64_t length);
void dh_poison_all(uint64_t start, uint64_t length);
void dh_unpoison(uint64_t start, uint64_t length);

/* The first poisoned byte in a range, or its end. It needs no lock. */
uint64_t dh_find_poison(uint64_t start, uint64_t length);

/* These poison and unpoison a small block whose data is aligned. They store whole words, which reach up to 64
 * bytes past the block. Those bytes are its redzone and the next header, so they are poisoned in any case. */
typedef uint64_t dh_shadow_word __attribute__((aligned(1), may_alias));

DH_INLINE void dh_unpoison_small(const void *data, size_t size)
{
    if (DH_LIKELY(!dh_shadow))
        return;
    dh_shadow_word *word = (dh_shadow_word *)(dh_shadow + ((uint64_t)data >> 3));
    for (; size >= 64; size -= 64)
        *(volatile dh_shadow_word *)word++ = 0; /* or the loop becomes a call of memset */
    *word = UINT64_MAX << size;
}

DH_INLINE void dh_poison_small(const void *data, size_t size)
{
    if (DH_LIKELY(!dh_shadow))
        return;
    volatile dh_shadow_word *word = (dh_shadow_word *)(dh_shadow + ((uint64_t)data >> 3));
    for (; size > 64; size -= 64)
        *word++ = UINT64_MAX;
    *word = UINT64_MAX;
}

#endif
