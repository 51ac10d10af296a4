/* Allocates slots. A slab is a span whose slots all belong to one size class. A block that is too large for
 * any class gets a span of its own. The caller holds the lock. */
#ifndef DH_HEAP_SLABS_H
#define DH_HEAP_SLABS_H

#include "runtime/heap/thread_heap.h"

enum {
    DH_OVERHEAD = DH_HEADER_SIZE + DH_RIGHT_REDZONE_MIN,
    DH_GUARDED_CLASS = 0, /* one page and its guard page */
};

/* The smallest size class whose slots hold `needed` bytes. */
size_t dh_class_of(size_t needed);

/* Only the main heap creates a slab here. Another thread heap fails, and needs dh_refill_thread_heap. */
bool dh_slab_alloc(struct dh_thread_heap *heap, size_t size_class, struct dh_slot_ref *slot);

/* Under the global lock: gives a thread heap a slab with free slots, and destroys surplus empty slabs. */
void dh_refill_thread_heap(struct dh_thread_heap *heap, size_t size_class);

/* A slot of at least `needed` bytes. If it needs a span of its own, it gets `headroom` more where
 * possible. */
bool dh_slot_alloc(size_t needed, size_t headroom, struct dh_slot_ref *slot);

/* Returns a slot to its slab, or destroys its span. */
void dh_slab_free(struct dh_rt_span *span, const struct dh_slot_meta *meta);

/* Makes a guarded slab an ordinary one, of the class that has its slot size. */
void dh_slab_make_ordinary(struct dh_rt_span *slab);

/* Empties the slot caches, and destroys the slabs that are then empty. */
void dh_slabs_trim(void);

/* Publishes `span` with one slot of `slot_size` bytes, or 0 for all of it. False if `span` is NULL. */
bool dh_single_slot(struct dh_rt_span *span, enum dh_span_kind kind, size_t slot_size,
                    struct dh_slot_ref *slot);

/* Takes the slab's free slot with the lowest address. There must be one. */
DH_INLINE struct dh_slot_ref dh_slab_alloc_lowest(struct dh_rt_span *slab)
{
    enum { PREFETCHED_SLOT = 3 };
    size_t word = slab->first_free_word;
    while (!slab->free_slots[word])
        word++;
    size_t index = word * 64 + (size_t)__builtin_ctzll(slab->free_slots[word]);
    slab->free_slots[word] &= slab->free_slots[word] - 1;
    slab->first_free_word = (uint32_t)word;
    slab->free_count--;
    char *start = (char *)slab->desc.base + index * slab->desc.slot_size;
    __builtin_prefetch(start + PREFETCHED_SLOT * slab->desc.slot_size, 1);
    __builtin_prefetch(start + PREFETCHED_SLOT * slab->desc.slot_size + DH_HEADER_SIZE, 1);
    return (struct dh_slot_ref){slab, (struct dh_slot_meta *)slab->desc.metadata + index, start};
}

DH_INLINE bool dh_tiny_slot_alloc(struct dh_thread_heap *heap, size_t size_class, bool is_short_lived,
                                  struct dh_slot_ref *slot)
{
    struct dh_slot_cache *cache = &heap->slot_caches[size_class];
    struct dh_rt_span *slab = heap->partial_slabs[size_class];
    if (is_short_lived && cache->count) {
        *slot = cache->slots[--cache->count];
    } else if (DH_LIKELY(slab && slab->free_count > 1)) {
        *slot = dh_slab_alloc_lowest(slab);
    } else {
        struct dh_slot_ref fresh; /* lets *slot stay in registers */
        if (!dh_slab_alloc(heap, size_class, &fresh))
            return false;
        *slot = fresh;
    }
    return true;
}

/* Makes a slot reusable, through the slot cache if that has room. */
DH_INLINE void dh_slot_recycle(struct dh_slot_ref slot)
{
    const struct dh_span *span = &slot.span->desc;
    struct dh_thread_heap *heap = dh_thread_heap_of(slot.span);
    slot.meta->state = DH_RELEASED;
    struct dh_slot_cache *cache =
        &heap->slot_caches[span->slot_size <= DH_TINY_SLOT_MAX ? span->slot_size / DH_ALIGNMENT : 0];
    if (cache != heap->slot_caches && cache->count < DH_CACHED_SLOTS)
        cache->slots[cache->count++] = slot;
    else
        dh_slab_free(slot.span, slot.meta);
}

#endif
