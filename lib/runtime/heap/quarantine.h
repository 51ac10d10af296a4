/* Freed blocks wait here, oldest out first, and are verified before their slots are reused.
 * The caller holds the lock. */
#ifndef DH_HEAP_QUARANTINE_H
#define DH_HEAP_QUARANTINE_H

#include "runtime/heap/slabs.h"

/* Each has a budget of its own, so that one big block does not push out thousands of small ones. */
enum dh_ward { DH_WARD_SMALL, DH_WARD_LARGE, DH_WARD_PROTECTED, DH_WARD_COUNT };

struct dh_queue {
    struct dh_place *places;
    size_t mask; /* the capacity less one */
    size_t oldest;
    size_t count;
    uint64_t bytes;
    uint64_t budget;
};
extern struct dh_queue dh_queues[DH_WARD_COUNT] DH_HIDDEN;

void dh_quarantine_init(void);
bool dh_queue_grow(struct dh_queue *queue);

/* Releases all that is sound, to make room when memory has run out. */
void dh_quarantine_drain(void);

DH_INLINE bool dh_queue_release_oldest(struct dh_queue *queue, bool in_slab)
{
    enum { PREFETCH_AHEAD = 6 };
    struct dh_place place = queue->places[queue->oldest];
    const struct dh_span *span = &place.span->shared;
    if (in_slab && (span->kind != DH_SPAN_SLAB || span->slot_count == 1))
        __builtin_unreachable();
    struct dh_extent extent = dh_place_extent(place);
    if (span->kind != DH_SPAN_FENCED &&
        DH_UNLIKELY(!dh_block_is_sound((const uint8_t *)extent.data, extent, *place.record)))
        return false;
    const struct dh_place *soon = &queue->places[(queue->oldest + PREFETCH_AHEAD) & queue->mask];
    __builtin_prefetch(soon->record);
    __builtin_prefetch(soon->slot);
    __builtin_prefetch((const void *)((uintptr_t)soon->slot + DH_HEADER_SIZE));
    queue->oldest = (queue->oldest + 1) & queue->mask;
    queue->count--;
    queue->bytes -= span->slot_size;
    dh_slot_release(place);
    return true;
}

/* Adds a block that is filled and marked as quarantined. A queue keeps its newest block whatever the size.
 * Returns the slot of an older block that is damaged and has to be reported before it can leave, or NULL. */
DH_INLINE const void *dh_quarantine_add(enum dh_ward ward, struct dh_place place)
{
    struct dh_queue *queue = &dh_queues[ward];
    if (DH_UNLIKELY(queue->count >= queue->mask) && !dh_queue_grow(queue)) {
        dh_slot_release(place);
        return NULL;
    }
    queue->places[(queue->oldest + queue->count++) & queue->mask] = place;
    queue->bytes += place.span->shared.slot_size;
    while (queue->bytes > queue->budget && queue->count > 1)
        if (!dh_queue_release_oldest(queue, ward == DH_WARD_SMALL))
            return queue->places[queue->oldest].slot;
    return NULL;
}

#endif
