/* Slots: in size-class slabs, or alone in a span. The caller holds the lock. */
#ifndef DH_RUNTIME_SLABS_H
#define DH_RUNTIME_SLABS_H

#include "runtime/lifetimes.h"
#include "runtime/spans.h"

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
extern struct dh_recent_slots dh_recent_slots[DH_FINE_CLASSES] __attribute__((visibility("hidden")));

bool dh_slab_take(size_t size_class, struct dh_place *place);

/* A slot of at least `needed` bytes. One that is too big for a slab gets `headroom` more if that is to be
 * had. */
bool dh_slot_take(size_t needed, size_t headroom, struct dh_place *place);

/* Returns a slot to its slab, or destroys its span. */
void dh_slot_return(struct dh_place place);

/* Empties the lists of recent slots and destroys the slabs that are then empty. */
void dh_slabs_trim(void);

/* Publishes `span` with one slot of `slot_size` bytes, or 0 for all of it. False if `span` is NULL. */
bool dh_single_slot(struct span *span, enum dh_span_kind kind, size_t slot_size, struct dh_place *place);

DH_INLINE bool dh_fine_slot_take(size_t size_class, bool is_short_lived, struct dh_place *place)
{
    struct dh_recent_slots *recent = &dh_recent_slots[size_class];
    if (!recent->count || !is_short_lived) {
        struct dh_place fresh; /* leaves *place in registers */
        if (!dh_slab_take(size_class, &fresh))
            return false;
        *place = fresh;
        return true;
    }
    *place = recent->places[--recent->count];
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
        dh_slot_return(place);
}

#endif
