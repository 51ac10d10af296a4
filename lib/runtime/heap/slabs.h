/* Slots: in size-class slabs, or alone in a span. The caller holds the lock. */
#ifndef DH_HEAP_SLABS_H
#define DH_HEAP_SLABS_H

#include "runtime/heap/spans.h"

enum {
    DH_OVERHEAD = DH_HEADER_SIZE + DH_REAR_GUARD_MIN,
    DH_FINE_SLOT_MAX = 1024, /* up to here there is a class for every 16 bytes */
    DH_FINE_CLASSES = DH_FINE_SLOT_MAX / DH_ALIGNMENT + 1,
    DH_RECENT_SLOTS = 21,
    DH_FENCED_CLASS = 0, /* one page and its fence */
};

/* Slots that just left the quarantine are reused first: verifying them has brought them into the cache. */
struct dh_recent_slots {
    size_t count;
    struct dh_place places[DH_RECENT_SLOTS];
};
extern struct dh_recent_slots dh_recent_slots[DH_FINE_CLASSES] DH_HIDDEN;

bool dh_slab_take(size_t size_class, struct dh_place *place);

/* A slot of at least `needed` bytes. One that is too big for a slab gets `headroom` more if that is to be
 * had. */
bool dh_slot_take(size_t needed, size_t headroom, struct dh_place *place);

/* Returns a slot to its slab, or destroys its span. */
void dh_slot_return(struct span *span, const struct dh_record *record);

/* Empties the lists of recent slots and destroys the slabs that are then empty. */
void dh_slabs_trim(void);

/* Publishes `span` with one slot of `slot_size` bytes, or 0 for all of it. False if `span` is NULL. */
bool dh_single_slot(struct span *span, enum dh_span_kind kind, size_t slot_size, struct dh_place *place);

/* By class, the first slab that has a free slot. */
extern struct span *dh_open_slabs[] DH_HIDDEN;

DH_INLINE struct dh_place dh_slab_take_lowest(struct span *slab)
{
    enum { PREFETCHED_SLOT = 3 };
    size_t word = slab->first_free_word;
    while (!slab->free_slots[word])
        word++;
    size_t index = word * 64 + (size_t)__builtin_ctzll(slab->free_slots[word]);
    slab->free_slots[word] &= slab->free_slots[word] - 1;
    slab->first_free_word = (uint32_t)word;
    slab->free_count--;
    char *slot = (char *)slab->shared.base + index * slab->shared.slot_size;
    __builtin_prefetch(slot + PREFETCHED_SLOT * slab->shared.slot_size, 1);
    __builtin_prefetch(slot + PREFETCHED_SLOT * slab->shared.slot_size + DH_HEADER_SIZE, 1);
    return (struct dh_place){slab, (struct dh_record *)slab->shared.records + index, slot};
}

DH_INLINE bool dh_fine_slot_take(size_t size_class, bool is_short_lived, struct dh_place *place)
{
    struct dh_recent_slots *recent = &dh_recent_slots[size_class];
    struct span *slab = dh_open_slabs[size_class];
    if (is_short_lived && recent->count) {
        *place = recent->places[--recent->count];
    } else if (DH_LIKELY(slab && slab->free_count > 1)) {
        *place = dh_slab_take_lowest(slab);
    } else {
        struct dh_place fresh; /* leaves *place in registers */
        if (!dh_slab_take(size_class, &fresh))
            return false;
        *place = fresh;
    }
    return true;
}

/* For a slot whose block is gone for good. */
DH_INLINE void dh_slot_release(struct dh_place place)
{
    const struct dh_span *span = &place.span->shared;
    place.record->state = DH_RELEASED;
    struct dh_recent_slots *recent =
        &dh_recent_slots[span->slot_size <= DH_FINE_SLOT_MAX ? span->slot_size / DH_ALIGNMENT : 0];
    if (recent != dh_recent_slots && recent->count < DH_RECENT_SLOTS)
        recent->places[recent->count++] = place;
    else
        dh_slot_return(place.span, place.record);
}

#endif
