/* Runs of address space for blocks, and the map from any address to its run. Small spans are cut from tracts;
 * large ones are mappings of their own. The caller holds the lock. */
#ifndef DH_HEAP_SPANS_H
#define DH_HEAP_SPANS_H

#include "format/block.h"

enum {
    DH_SLICE_SHIFT = 16,
    DH_SLICE = 1 << DH_SLICE_SHIFT,
    DH_SEGMENT_SPAN_MAX = 2 << 20,
    DH_SLOTS_MAX = 832,
    DH_MAPPED_SLOTS_MAX = 128,

    DH_RECIPROCAL_BITS = 40, /* exact while an offset times the slot size has no more */
};

struct dh_rt_span {
    struct dh_span desc;
    uint64_t reciprocal; /* of the slot size, to divide by it; 0 for a single slot */
    void *thread_heap;   /* whose slab it is; NULL for the main lane */
    struct dh_rt_span *previous;
    struct segment *segment; /* NULL for a mapping of its own */
    size_t length;
    bool watched;
    bool is_protected; /* these two are guard_pages.c's */
    bool uses_madv_guard;
    bool has_user_protection; /* the program has changed the protection of some block's pages, or given advice
                                 on them */
    /* The rest belongs to slabs.c and slabs.h. */
    uint16_t size_class;
    uint32_t free_count;
    uint32_t first_free_word;
    struct dh_rt_span *next_partial;
    struct dh_rt_span *prev_partial;
    uint64_t free_slots[DH_SLOTS_MAX / 64];
} __attribute__((aligned(64)));

/* A slot, with what describes it. */
struct dh_slot_ref {
    struct dh_rt_span *span;
    struct dh_slot_meta *meta;
    char *start;
};

/* Both give a span of at least `length` bytes whose `base` and `records` are set, or NULL. The memory of an
 * own mapping is zero; `where` is its address, or 0 for any. */
struct dh_rt_span *dh_span_create(size_t length);
struct dh_rt_span *dh_span_create_mapped(size_t length, uint64_t where, bool is_slab);

/* Makes a span known to lookups and readers, with all its slots unused. */
void dh_span_publish(struct dh_rt_span *span, enum dh_span_kind kind, size_t slot_size, size_t slot_count);
void dh_span_destroy(struct dh_rt_span *span);

/* Gives the unused parts of all tracts back to the kernel. Returns whether there were any. */
bool dh_spans_trim(void);

/* Counts the changes to what readers see of the spans. */
extern uint64_t dh_span_changes DH_HIDDEN;

extern struct dh_rt_span **dh_span_map[1 << (DH_ADDRESS_BITS - 32)] DH_HIDDEN;

/* The span in whose run of addresses `address` lies, or NULL. */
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

/* The slot that holds `pointer`. It is all arithmetic, so a wild pointer is never touched. */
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
