/* A thread heap has what the fast path needs: slabs, a quarantine queue, counters and a part of the block
 * list. Without the option `parallel`, all threads use the main heap, whose lock is the global lock. */
#ifndef DH_HEAP_THREAD_HEAP_H
#define DH_HEAP_THREAD_HEAP_H

#include "runtime/heap/spans.h"
#include "runtime/os/process.h"
#include "runtime/stacks/depot.h"

#include <sys/single_threaded.h>

/* Predicts from its allocation stack whether a block will be freed soon. Such a block gets a slot from the
 * slot cache, which is warm but at a random address. Other blocks get slots in address order, so that the
 * program traverses them as fast as it would without a quarantine. The caller holds the lock. */
enum { DH_LIFETIME_BITS = 12, DH_SHORT_LIFE = 256 /* allocations */ };

/* Saturating counters, indexed by a hash of the stack. An allocation subtracts 1, and an early free adds
 * 2. */
typedef uint8_t dh_lifetime_counters[1 << DH_LIFETIME_BITS];

/* With stacks=0, the size stands in for the stack. */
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
