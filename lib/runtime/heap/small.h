/* The fast way to make and free a small block. The caller holds the lock of the lane. */
#ifndef DH_HEAP_SMALL_H
#define DH_HEAP_SMALL_H

#include "runtime/heap/blocks.h"
#include "runtime/heap/header.h"
#include "runtime/heap/quarantine.h"
#include "runtime/os/process.h"

enum {
    DH_TINY_MAX = DH_TINY_SLOT_MAX - DH_OVERHEAD,
    DH_SMALL_MAX = DH_FILLED_UNDER_LOCK_MAX - DH_OVERHEAD,
    DH_NUMBER_BATCH = 1024,
};

/* Where the lane is known to be the main one, these three come down to constants. */
DH_INLINE bool dh_is_main_heap(const struct dh_thread_heap *thread_heap)
{
    return thread_heap == &dh_main_heap;
}

DH_INLINE struct dh_counters *dh_counters_of(struct dh_thread_heap *thread_heap)
{
    return dh_is_main_heap(thread_heap) ? &dh_heap_descriptor.counters : &thread_heap->desc.counters;
}

DH_INLINE uint64_t dh_take_number(struct dh_thread_heap *thread_heap)
{
    struct dh_thread_heap_state *state = &thread_heap->desc;
    if (dh_is_main_heap(thread_heap))
        return (uint64_t)_lRequestCurr++;
    if (DH_UNLIKELY(state->next_number == state->end_number ||
                    state->next_number < dh_heap_descriptor.number_floor)) {
        if (state->next_number != state->end_number)
            __atomic_add_fetch(&dh_heap_descriptor.skipped_numbers, state->end_number - state->next_number,
                               __ATOMIC_RELAXED);
        state->next_number = (uint64_t)__atomic_fetch_add(&_lRequestCurr, DH_NUMBER_BATCH, __ATOMIC_RELAXED);
        state->end_number = state->next_number + DH_NUMBER_BATCH;
    }
    return state->next_number++;
}

DH_INLINE size_t dh_tiny_slot_size(size_t size)
{
    return dh_round_up(size + DH_OVERHEAD, DH_ALIGNMENT);
}

DH_INLINE bool dh_small_alloc(struct dh_thread_heap *thread_heap, size_t size, dh_stack_id site,
                              struct dh_slot_ref *place)
{
    if (DH_LIKELY(size <= DH_TINY_MAX))
        return dh_tiny_slot_alloc(thread_heap, dh_tiny_slot_size(size) / DH_ALIGNMENT,
                                  dh_expects_short_life(thread_heap->lifetime_counters, site, size), place);
    struct dh_slot_ref coarse; /* leaves *place in registers */
    if (!dh_slab_alloc(thread_heap, dh_class_of(size + DH_OVERHEAD), &coarse))
        return false;
    *place = coarse;
    return true;
}

DH_INLINE char *dh_small_init(struct dh_thread_heap *thread_heap, struct dh_slot_ref place, size_t size,
                              unsigned alloc_kind, dh_stack_id site, size_t old_size)
{
    char *data = dh_materialize(place.slot + DH_HEADER_SIZE);
    /* The guard overwrites the excess. */
    dh_fill(data, dh_max(size, 16), alloc_kind == DH_CALLOC ? 0 : (uint8_t)dh_settings.fill);
    if (DH_LIKELY(size <= DH_TINY_MAX))
        *(dh_vector *)(data + size) = *(dh_vector *)(place.slot + dh_tiny_slot_size(size) - 16) =
            dh_vector_of(DH_FILL_GUARD);
    else
        memset(data + size, DH_FILL_GUARD, place.span->desc.slot_size - DH_HEADER_SIZE - size);
    struct dh_alloc_args request = {.size = size, .alloc_kind = alloc_kind};
    struct dh_slot_meta record = dh_meta_for(&request, dh_default_block_type(site), site, 0);
    record.reused = place.record->state != DH_UNUSED;
    record.number = dh_take_number(thread_heap);
    dh_header_init_and_link(dh_is_main_heap(thread_heap) ? NULL : thread_heap->head, (dh_header *)place.slot,
                            &request, dh_default_block_type(site), &record);
    dh_count_allocation(dh_counters_of(thread_heap), (unsigned)dh_default_block_type(site), size, old_size);
    dh_meta_store(place.record, record);
    return data;
}

/* A header mostly lies across two cache lines. */
DH_INLINE void dh_prefetch_header(uintptr_t header)
{
    __builtin_prefetch((const void *)header, 1);
    __builtin_prefetch((const void *)(header + DH_HEADER_SIZE), 1);
}

/* A prefetch of NULL costs a walk of the page tables, every time. */
DH_INLINE void dh_prefetch_neighbour(const void *link, const uint8_t *data)
{
    dh_prefetch_header(link ? (uintptr_t)link : (uintptr_t)data - DH_HEADER_SIZE);
}

/* Finds a sound small block that is being freed as it should be, and needs nothing special. */
DH_INLINE bool dh_small_find(const uint8_t *data, unsigned alloc_kind, size_t size, struct dh_slot_ref *place)
{
    if (!dh_locate(data, place))
        return false;
    const struct dh_span *span = &place->span->desc;
    if (span->slot_size > DH_FILLED_UNDER_LOCK_MAX || data != (const uint8_t *)place->slot + DH_HEADER_SIZE)
        return false;
    /* These cache misses should overlap. A prefetch cannot fault, so it may follow unchecked links. */
    __builtin_prefetch(place->record, 1);
    dh_prefetch_neighbour(dh_header_of(data)->pBlockHeaderNext, data);
    dh_prefetch_neighbour(dh_header_of(data)->pBlockHeaderPrev, data);
    struct dh_slot_meta record = *place->record;
    if (record.state != DH_LIVE || record.is_root || record.decommitted || record.header_offset ||
        dh_family_of(record.alloc_kind) != alloc_kind || (size != DH_ANY_SIZE && size != record.size))
        return false;
    struct dh_extent extent = {(uint64_t)data, record.size, span->slot_size - DH_HEADER_SIZE - record.size};
    return (unsigned)dh_header_of(data)->nBlockUse <= _IGNORE_BLOCK &&
           dh_block_is_intact(data, extent, record);
}

/* Returns what dh_quarantine_add does. */
DH_INLINE const void *dh_small_free(struct dh_thread_heap *thread_heap, struct dh_slot_ref place, void *data,
                                    dh_stack_id site)
{
    struct dh_slot_meta live = *place.record;
    if (live.state != DH_LIVE)
        __builtin_unreachable();
    dh_note_lifetime(thread_heap->lifetime_counters, live,
                     dh_is_main_heap(thread_heap) ? (uint64_t)_lRequestCurr : thread_heap->desc.next_number);
    struct dh_slot_meta freed =
        dh_mark_freed(dh_counters_of(thread_heap), place, live, data, site, DH_QUARANTINED);
    dh_fill(data, place.span->desc.slot_size - DH_HEADER_SIZE, DH_FILL_FREED);
    dh_meta_store_state(place.record, freed);
    return dh_quarantine_add_small(thread_heap, place);
}

#endif
