/* Freed blocks wait here, oldest out first, and are verified before their slots are reused.
 * The caller holds the lock. */
#ifndef DH_HEAP_QUARANTINE_H
#define DH_HEAP_QUARANTINE_H

#include "runtime/heap/slabs.h"
#include "runtime/os/thread.h"

/* Each has a budget of its own, so that one big block does not push out thousands of small ones. The last two
 * hold inaccessible pages, which cost only address space: small fenced blocks, and large blocks of any kind.
 */
enum dh_quarantine_kind {
    DH_QUARANTINE_SMALL,
    DH_QUARANTINE_LARGE,
    DH_QUARANTINE_PROTECTED,
    DH_QUARANTINE_DECOMMITTED,
    DH_QUARANTINE_KINDS
};

void dh_quarantine_init(void);
bool dh_queue_grow(struct dh_queue *queue);
/* Gives a lane's queue all the room that it can need, since it cannot grow under that lane's lock. */
bool dh_quarantine_init_thread_heap(struct dh_thread_heap *heap);

/* Adds a block that is filled and marked as quarantined. A queue keeps its newest block whatever the size.
 * Returns the slot of an older block that is damaged and has to be reported before it can leave, or NULL. */
const void *dh_quarantine_add(struct dh_slot_ref slot);

/* Releases all that is sound, to make room when memory has run out. */
void dh_quarantine_drain(void);

/* The thread that freed the block at `data`, or 0 once it has left. */
uint32_t dh_freeing_thread(uint64_t data);

DH_INLINE bool dh_queue_push(struct dh_queue *queue, struct dh_quarantine_entry entry)
{
    if (DH_UNLIKELY(queue->count >= queue->mask) && !dh_queue_grow(queue))
        return false;
    queue->entries[(queue->oldest + queue->count++) & queue->mask] = entry;
    queue->bytes += entry.slot.span->desc.slot_size;
    return true;
}

DH_INLINE void dh_queue_pop(struct dh_queue *queue)
{
    queue->bytes -= queue->entries[queue->oldest].slot.span->desc.slot_size;
    queue->oldest = (queue->oldest + 1) & queue->mask;
    queue->count--;
}

/* dh_quarantine_add for a block of the small ward. */
DH_INLINE const void *dh_quarantine_add_small(struct dh_thread_heap *heap, struct dh_slot_ref slot)
{
    enum { PREFETCH_AHEAD = 6 };
    struct dh_queue *queue = &heap->quarantine;
    if (DH_UNLIKELY(!dh_queue_push(queue, (struct dh_quarantine_entry){slot, dh_tls.id}))) {
        dh_slot_recycle(slot);
        return NULL;
    }
    while (queue->bytes > queue->budget && queue->count > 1) {
        struct dh_slot_ref oldest = queue->entries[queue->oldest].slot;
        struct dh_slot_meta meta = *oldest.meta;
        if (oldest.span->desc.kind != DH_SPAN_SLAB || oldest.span->desc.slot_count == 1 || meta.decommitted ||
            meta.state != DH_QUARANTINED)
            __builtin_unreachable();
        struct dh_extent extent = dh_extent_of(&oldest.span->desc, (uint64_t)oldest.start, meta);
        if (DH_UNLIKELY(!dh_block_is_intact((const uint8_t *)extent.data, extent, meta)))
            return oldest.start;
        const struct dh_slot_ref *soon = &queue->entries[(queue->oldest + PREFETCH_AHEAD) & queue->mask].slot;
        __builtin_prefetch(soon->meta);
        __builtin_prefetch(soon->start);
        __builtin_prefetch((const void *)((uintptr_t)soon->start + DH_HEADER_SIZE));
        dh_queue_pop(queue);
        dh_slot_recycle(oldest);
    }
    return NULL;
}

#endif
