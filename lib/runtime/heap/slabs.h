/* Slots: in size-class slabs, or alone in a span. The caller holds the lock. */
#ifndef DH_HEAP_SLABS_H
#define DH_HEAP_SLABS_H

#include "runtime/heap/lane.h"

enum {
    DH_OVERHEAD = DH_HEADER_SIZE + DH_REAR_GUARD_MIN,
    DH_FENCED_CLASS = 0, /* one page and its fence */
};

size_t dh_class_of(size_t needed);

/* With only a lane's lock, this makes no slab, and fails instead. */
bool dh_slab_take(struct dh_lane *lane, size_t size_class, struct dh_slot_ref *place);

/* Gives a lane a slab with room, and destroys those that it has left empty. */
bool dh_refill_lane(struct dh_lane *lane, size_t size_class);

/* A slot of at least `needed` bytes. One that is too big for a slab gets `headroom` more if that is to be
 * had. */
bool dh_slot_take(size_t needed, size_t headroom, struct dh_slot_ref *place);

/* Returns a slot to its slab, or destroys its span. */
void dh_slot_return(struct dh_rt_span *span, const struct dh_record *record);

/* Empties the lists of recent slots and destroys the slabs that are then empty. */
void dh_slabs_trim(void);

/* Publishes `span` with one slot of `slot_size` bytes, or 0 for all of it. False if `span` is NULL. */
bool dh_single_slot(struct dh_rt_span *span, enum dh_span_kind kind, size_t slot_size,
                    struct dh_slot_ref *place);

DH_INLINE struct dh_slot_ref dh_slab_take_lowest(struct dh_rt_span *slab)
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
    return (struct dh_slot_ref){slab, (struct dh_record *)slab->shared.records + index, slot};
}

DH_INLINE bool dh_fine_slot_take(struct dh_lane *lane, size_t size_class, bool is_short_lived,
                                 struct dh_slot_ref *place)
{
    struct dh_recent_slots *recent = &lane->recent[size_class];
    struct dh_rt_span *slab = lane->open_slabs[size_class];
    if (is_short_lived && recent->count) {
        *place = recent->places[--recent->count];
    } else if (DH_LIKELY(slab && slab->free_count > 1)) {
        *place = dh_slab_take_lowest(slab);
    } else {
        struct dh_slot_ref fresh; /* leaves *place in registers */
        if (!dh_slab_take(lane, size_class, &fresh))
            return false;
        *place = fresh;
    }
    return true;
}

/* For a slot whose block is gone for good. */
DH_INLINE void dh_slot_release(struct dh_slot_ref place)
{
    const struct dh_span *span = &place.span->shared;
    struct dh_lane *lane = dh_lane_of(place.span);
    place.record->state = DH_RELEASED;
    struct dh_recent_slots *recent =
        &lane->recent[span->slot_size <= DH_FINE_SLOT_MAX ? span->slot_size / DH_ALIGNMENT : 0];
    if (recent != lane->recent && recent->count < DH_RECENT_SLOTS)
        recent->places[recent->count++] = place;
    else
        dh_slot_return(place.span, place.record);
}

#endif
