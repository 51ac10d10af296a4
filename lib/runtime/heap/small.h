/* Allocates and frees small blocks, for the fast path. A small block's slot is at most a page; a tiny block's
 * is at most DH_TINY_SLOT_MAX. The caller holds the lock of the thread heap. */
#ifndef DH_HEAP_SMALL_H
#define DH_HEAP_SMALL_H

#include "runtime/heap/blocks.h"
#include "runtime/heap/header.h"
#include "runtime/heap/quarantine.h"
#include "runtime/heap/shadow.h"
#include "runtime/os/process.h"

enum {
    DH_TINY_MAX = DH_TINY_SLOT_MAX - DH_OVERHEAD,
    DH_SMALL_MAX = DH_FILL_UNDER_LOCK_MAX - DH_OVERHEAD,

};

DH_INLINE size_t dh_tiny_slot_size(size_t size)
{
    return dh_round_up(size + DH_OVERHEAD, DH_ALIGNMENT);
}

DH_INLINE bool dh_small_alloc(struct dh_thread_heap *heap, size_t size, dh_stack_id stack,
                              struct dh_slot_ref *slot)
{
    if (DH_LIKELY(size <= DH_TINY_MAX))
        return dh_tiny_slot_alloc(heap, dh_tiny_slot_size(size) / DH_ALIGNMENT,
                                  dh_expects_short_life(heap->lifetime_counters, stack, size), slot);
    struct dh_slot_ref larger; /* lets *slot stay in registers */
    if (!dh_slab_alloc(heap, dh_class_of(size + DH_OVERHEAD), &larger))
        return false;
    *slot = larger;
    return true;
}

/* Fills the slot, makes it a live block, and returns the block's data. */
DH_INLINE char *dh_small_init(struct dh_thread_heap *heap, struct dh_slot_ref slot, size_t size,
                              unsigned alloc_kind, dh_stack_id stack, size_t old_size)
{
    char *data = dh_materialize(slot.start + DH_HEADER_SIZE);
    /* dh_fill writes at least 16 bytes. The redzone then overwrites the excess. */
    dh_fill(data, dh_max(size, 16), alloc_kind == DH_CALLOC ? 0 : (uint8_t)dh_settings.fill);
    if (DH_LIKELY(size <= DH_TINY_MAX))
        dh_write_short_redzone(data + size, slot.start + dh_tiny_slot_size(size));
    else
        dh_write_redzone(data + size, slot.span->desc.slot_size - DH_HEADER_SIZE - size);
    dh_unpoison_small(data, size);
    struct dh_alloc_args args = {
        .size = size, .block_type = dh_default_block_type(stack), .alloc_kind = alloc_kind};
    dh_mark_live(heap, dh_is_main_heap(heap) ? NULL : heap->head, slot, (dh_header *)slot.start,
                 dh_meta_for(slot, 0, &args, stack), &args, old_size, false);
    return data;
}

/* A header usually spans two cache lines. */
DH_INLINE void dh_prefetch_header(uintptr_t header)
{
    __builtin_prefetch((const void *)header, 1);
    __builtin_prefetch((const void *)(header + DH_HEADER_SIZE), 1);
}

/* Prefetching NULL would cost a page table walk every time. */
DH_INLINE void dh_prefetch_neighbour(const void *link, const uint8_t *data)
{
    dh_prefetch_header(link ? (uintptr_t)link : (uintptr_t)data - DH_HEADER_SIZE);
}

/* Finds the slot of `data`. Returns false unless it is a live, intact, ordinary small block that matches the
 * free's family and size. The slow path then works out what is different. */
DH_INLINE bool dh_small_find(const uint8_t *data, unsigned alloc_kind, size_t size, struct dh_slot_ref *slot)
{
    if (!dh_locate(data, slot))
        return false;
    const struct dh_span *span = &slot->span->desc;
    if (span->slot_size > DH_FILL_UNDER_LOCK_MAX || data != (const uint8_t *)slot->start + DH_HEADER_SIZE)
        return false;
    /* Start these cache misses together. A prefetch cannot fault, so the links need not be checked first. */
    __builtin_prefetch(slot->meta, 1);
    dh_prefetch_neighbour(dh_header_of(data)->pBlockHeaderNext, data);
    dh_prefetch_neighbour(dh_header_of(data)->pBlockHeaderPrev, data);
    struct dh_slot_meta meta = *slot->meta;
    if (meta.state != DH_LIVE || meta.is_root || meta.decommitted || meta.header_offset ||
        dh_family_of(meta.alloc_kind) != alloc_kind || (size != DH_ANY_SIZE && size != meta.size))
        return false;
    struct dh_extent extent = {(uint64_t)data, meta.size, span->slot_size - DH_HEADER_SIZE - meta.size};
    return (unsigned)dh_header_of(data)->nBlockUse <= _IGNORE_BLOCK && dh_block_is_intact(data, extent, meta);
}

/* Unlinks the block, fills it, and quarantines it. Returns as dh_quarantine_add does. */
DH_INLINE const void *dh_small_free(struct dh_thread_heap *heap, struct dh_slot_ref slot, void *data,
                                    dh_stack_id stack)
{
    struct dh_slot_meta live = *slot.meta;
    if (live.state != DH_LIVE)
        __builtin_unreachable();
    dh_note_lifetime(heap->lifetime_counters, live,
                     dh_is_main_heap(heap) ? (uint64_t)_lRequestCurr : heap->desc.next_number);
    struct dh_slot_meta freed = dh_mark_freed(dh_counters_of(heap), slot, live, data, stack, DH_QUARANTINED);
    dh_poison_small(data, live.size);
    dh_fill(data, slot.span->desc.slot_size - DH_HEADER_SIZE, DH_FILL_FREED);
    dh_meta_store_state(slot.meta, freed);
    return dh_quarantine_add_small(heap, slot);
}

#endif
