/* The quarantine delays the reuse of freed blocks, in first-in first-out queues. A block's fill is verified
 * when it leaves, which detects writes after free. The caller holds the lock. */
#ifndef DH_HEAP_QUARANTINE_H
#define DH_HEAP_QUARANTINE_H

#include "runtime/heap/slabs.h"
#include "runtime/os/process.h"

/* Each queue has its own budget, so that one large block does not evict thousands of small ones. The last two
 * hold protected pages, which mostly cost only address space. */
enum dh_quarantine_kind {
    DH_QUARANTINE_SMALL,
    DH_QUARANTINE_LARGE,
    DH_QUARANTINE_PROTECTED,
    DH_QUARANTINE_DECOMMITTED,
    DH_QUARANTINE_KINDS
};

void dh_quarantine_init(void);
bool dh_queue_grow(struct dh_queue *queue);
/* Gives a thread heap's queue its full capacity, because it cannot grow without the global lock. */
bool dh_quarantine_init_thread_heap(struct dh_thread_heap *heap);

/* Adds a block that is filled and marked as quarantined, and evicts the oldest while a queue is over budget.
 * Returns NULL, or the slot of a damaged block, which must be reported before it can be evicted. */
const void *dh_quarantine_add(struct dh_slot_ref slot);

/* Evicts all intact blocks, for when memory has run out. */
void dh_quarantine_drain(void);

/* The thread that freed the block at `data`, or 0 once the block has left the quarantine. */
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

/* The fast path's version of dh_quarantine_add, for DH_QUARANTINE_SMALL and the thread heaps' queues. */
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
