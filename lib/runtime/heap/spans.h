/* Spans, and the map from any address to its span. A span is a range of address space with one or more slots.
 * Small spans are cut from shared segments, and large ones are separate mappings. The caller holds the
 * lock. */
#ifndef DH_HEAP_SPANS_H
#define DH_HEAP_SPANS_H

#include "format/block.h"

enum {
    DH_SLICE_SHIFT = 16,
    DH_SLICE = 1 << DH_SLICE_SHIFT,
    DH_SEGMENT_SPAN_MAX = 2 << 20,
    DH_SLOTS_MAX = 832,
    DH_MAPPED_SLOTS_MAX = 128,

    DH_RECIPROCAL_BITS = 40, /* exact while offset * slot size fits in this many bits */
};

struct dh_rt_span {
    struct dh_span desc;
    uint64_t reciprocal; /* of the slot size, to divide by it; 0 for a single slot */
    void *thread_heap;   /* the slab's owner; NULL for the main heap */
    struct dh_rt_span *previous;
    struct segment *segment; /* NULL for a separate mapping */
    size_t length;
    bool watched;
    bool is_protected; /* these three belong to protection.c */
    bool was_unprotected;
    bool uses_madv_guard;
    bool has_user_protection; /* the program has used mprotect or madvise on a block here */
    uint32_t fork_cost;       /* of a guarded slab: its live blocks, summed over all forks */
    /* The rest belongs to slabs.c and slabs.h. */
    uint16_t size_class;
    uint32_t free_count;
    uint32_t first_free_word;
    struct dh_rt_span *next_partial;
    struct dh_rt_span *prev_partial;
    uint64_t free_slots[DH_SLOTS_MAX / 64];
} __attribute__((aligned(64)));

/* One slot: its span, its metadata and its first byte. */
struct dh_slot_ref {
    struct dh_rt_span *span;
    struct dh_slot_meta *meta;
    char *start;
};

/* Both return a span of at least `length` bytes with `base` and `metadata` set, or NULL. A separate mapping
 * is zeroed. `where` is its address, or 0 for any. */
struct dh_rt_span *dh_span_create(size_t length);
struct dh_rt_span *dh_span_create_mapped(size_t length, uint64_t where, bool is_slab);

/* Makes a span visible to lookups and to the engine, with all its slots unused. */
void dh_span_publish(struct dh_rt_span *span, enum dh_span_kind kind, size_t slot_size, size_t slot_count);
void dh_span_destroy(struct dh_rt_span *span);

/* Whether the address was part of a span that has been destroyed. */
bool dh_was_in_earlier_span(uint64_t address);

/* Gives the unused parts of all segments back to the kernel. Returns whether there were any. */
bool dh_spans_trim(void);

/* Changes whenever the engine's cached view of the spans becomes stale. */
extern uint64_t dh_span_changes DH_HIDDEN;

extern struct dh_rt_span **dh_span_map[1 << (DH_ADDRESS_BITS - 32)] DH_HIDDEN;

/* The span that contains `address`, or NULL. */
DH_INLINE struct dh_rt_span *dh_span_at(uint64_t address)
{
    struct dh_rt_span **slices =
        DH_LIKELY(address >> 32 < DH_COUNT(dh_span_map)) ? dh_span_map[address >> 32] : NULL;
    return DH_LIKELY(slices) ? slices[(uint32_t)address >> DH_SLICE_SHIFT] : NULL;
}

DH_INLINE bool dh_is_in_heap(const void *pointer)
{
    return dh_span_at((uint64_t)pointer) != NULL;
}

/* Finds the slot that contains `pointer`. It never dereferences the pointer, so a wild one is safe. */
DH_INLINE bool dh_locate(const void *pointer, struct dh_slot_ref *slot)
{
    uint64_t address = (uint64_t)pointer;
    struct dh_rt_span *span = dh_span_at(address);
    if (DH_UNLIKELY(!span))
        return false;
    const struct dh_span *desc = &span->desc;
    uint64_t index = (address - desc->base) * span->reciprocal >> DH_RECIPROCAL_BITS;
    *slot = (struct dh_slot_ref){span, (struct dh_slot_meta *)desc->metadata + index,
                                 (char *)desc->base + index * desc->slot_size};
    return index < desc->slot_count;
}

DH_INLINE struct dh_extent dh_slot_extent(struct dh_slot_ref slot)
{
    return dh_extent_of(&slot.span->desc, (uint64_t)slot.start, *slot.meta);
}

#endif
