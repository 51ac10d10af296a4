/* A thread heap has what the fast path needs: slabs, a quarantine queue, counters and a part of the block
 * list. Without the option `parallel`, all threads use the main heap, whose lock is the global lock. */
#ifndef DH_HEAP_THREAD_HEAP_H
#define DH_HEAP_THREAD_HEAP_H

#include "runtime/heap/lifetime_predictor.h"
#include "runtime/heap/spans.h"
#include "runtime/os/process.h"

#include <sys/single_threaded.h>

enum {
    DH_TINY_SLOT_MAX = 1024, /* up to here there is a class for every 16 bytes */
    DH_TINY_CLASSES = DH_TINY_SLOT_MAX / DH_ALIGNMENT + 1,
    DH_CLASS_COUNT = DH_TINY_CLASSES + 7 * 8, /* and above it, eight for each doubling */
    DH_CACHED_SLOTS = 21,
};

/* Slots that have just left the quarantine. Verifying them has brought them into the processor's cache. */
struct dh_slot_cache {
    size_t count;
    struct dh_slot_ref slots[DH_CACHED_SLOTS];
};

struct dh_quarantine_entry {
    struct dh_slot_ref slot;
    uint32_t thread; /* that freed it */
};

struct dh_queue {
    struct dh_quarantine_entry *entries;
    size_t mask; /* the capacity less one */
    size_t oldest;
    size_t count;
    uint64_t bytes;
    uint64_t budget;
};

struct dh_thread_heap {
    _Alignas(64) struct dh_thread_heap_state desc; /* the main heap does not use this or the sentinels */
    /* Sentinel blocks that enclose its part of the block list. */
    dh_header *head;
    dh_header *tail;
    struct dh_queue quarantine;
    size_t empty_slabs; /* waiting for the global lock, which destroying them needs */
    /* For each size class, the slabs with a free slot. A slab joins at the end, so that more of its slots are
     * free by the time it is used. */
    struct dh_rt_span *partial_slabs[DH_CLASS_COUNT];
    struct dh_rt_span *last_partial_slabs[DH_CLASS_COUNT];
    uint8_t refills[DH_CLASS_COUNT];
    dh_lifetime_counters lifetime_counters;
    struct dh_slot_cache slot_caches[DH_TINY_CLASSES];
};

extern struct dh_thread_heap dh_main_heap DH_HIDDEN;

/* Index 0 is the main heap. NULL past the last. */
DH_INLINE struct dh_thread_heap *dh_thread_heap_at(size_t index)
{
    return !index ? &dh_main_heap
           : index <= dh_heap_descriptor.thread_heap_count
               ? (struct dh_thread_heap *)dh_heap_descriptor.thread_heaps[index - 1]
               : NULL;
}

DH_INLINE struct dh_thread_heap *dh_thread_heap_of(const struct dh_rt_span *span)
{
    return span->thread_heap ? span->thread_heap : &dh_main_heap;
}

/* The fast path is inlined separately for the main heap, where this is a constant. */
DH_INLINE bool dh_is_main_heap(const struct dh_thread_heap *heap)
{
    return heap == &dh_main_heap;
}

DH_INLINE struct dh_counters *dh_counters_of(struct dh_thread_heap *heap)
{
    return dh_is_main_heap(heap) ? &dh_heap_descriptor.counters : &heap->desc.counters;
}

DH_INLINE bool dh_uses_thread_heaps(void)
{
    return DH_UNLIKELY(!__libc_single_threaded) && dh_settings.parallel;
}

#endif
