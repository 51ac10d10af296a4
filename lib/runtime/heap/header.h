/* The two changes of a block's state that the fast and the slow path share: dh_mark_live and dh_mark_freed.
 * The caller holds the lock. */
#ifndef DH_HEAP_HEADER_H
#define DH_HEAP_HEADER_H

#include "runtime/heap/alloc_args.h"
#include "runtime/heap/list.h"
#include "runtime/heap/thread_heap.h"

enum { DH_NUMBER_BATCH = 1024 };

/* The main heap takes allocation numbers one by one. Any other thread heap reserves them in batches. */
DH_INLINE uint64_t dh_take_number(struct dh_thread_heap *heap)
{
    struct dh_thread_heap_state *state = &heap->desc;
    if (dh_is_main_heap(heap))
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

/* These two write every redzone. That of a tiny block has 16 to 32 bytes, and takes two overlapping stores.
 */
DH_INLINE void dh_write_short_redzone(char *start, char *end)
{
    *(dh_vector *)start = *(dh_vector *)(end - 16) = dh_vector_of(DH_FILL_GUARD);
}

DH_INLINE void dh_write_redzone(char *start, size_t length)
{
    memset(start, DH_FILL_GUARD, length);
}

/* The metadata for a new block in `slot`, without its number. */
DH_INLINE struct dh_slot_meta dh_meta_for(struct dh_slot_ref slot, size_t header_offset,
                                          const struct dh_alloc_args *args, dh_stack_id stack)
{
    return (struct dh_slot_meta){
        .state = DH_LIVE,
        .type = (unsigned)args->block_type & 7,
        .alloc_kind = args->alloc_kind & 15,
        .reused = slot.meta->state != DH_UNUSED,
        .is_root = dh_stack_id_origin(stack) == DH_ORIGIN_LOADER,
        .stack = stack & DH_STACK_ID_INDEX,
        .size = args->size & 0x3FFFF,
        .header_offset = header_offset & 0x3FFFF,
    };
}

/* The last step of every allocation and in-place resize, after the redzones are written. It numbers the
 * block, writes its header, links that in after `head`, counts it, and stores `meta`. An internal block gets
 * only a header and metadata. `locked` is the heap whose lock is held. dh_count_allocation explains
 * `old_size`, and dh_link explains `head`. */
DH_INLINE void dh_mark_live(struct dh_thread_heap *locked, dh_header *head, struct dh_slot_ref slot,
                            dh_header *header, struct dh_slot_meta meta, const struct dh_alloc_args *args,
                            size_t old_size, bool is_internal)
{
    uint64_t number = is_internal ? 0 : dh_take_number(locked);
    meta.number = number;
    header->szFileName = args->file;
    header->nLine = args->line;
    header->nAllocStack = meta.stack;
    header->nDataSize = args->size;
    header->nBlockUse = args->block_type;
    header->nFreeStack = 0;
    header->lRequest = (long)number;
    memset(header->gap, DH_FILL_GUARD, sizeof header->gap);
    if (!is_internal) {
        dh_link(head, header);
        dh_count_allocation(dh_counters_of(locked), (unsigned)args->block_type & 7, args->size, old_size);
    } else {
        meta.state = DH_INTERNAL;
        header->pBlockHeaderNext = header->pBlockHeaderPrev = NULL;
        dh_update_checksum(header);
    }
    dh_meta_store(slot.meta, meta);
}

/* Forces the pointer into a register, so that a leak scan that stops this thread finds the new block. */
DH_INLINE char *dh_materialize(char *data)
{
    __asm__ volatile("" : "+r"(data));
    return data;
}

/* Keeps the pointer in a register up to here, so that a leak scan finds the block until it is freed. */
DH_INLINE void dh_keep_alive(const void *data)
{
    __asm__ volatile("" : : "r"(data) : "memory");
}

/* The first step of every free. It unlinks the block unless the free is delayed, counts it, stores the free
 * stack, and marks it as in transition so that checks skip it. The caller fills it, and then stores the
 * metadata that this returns. */
DH_INLINE struct dh_slot_meta dh_mark_freed(struct dh_counters *counters, struct dh_slot_ref slot,
                                            struct dh_slot_meta meta, void *data, dh_stack_id stack,
                                            enum dh_slot_state state)
{
    dh_header *header = dh_header_of(data);
    bool was_listed = meta.state == DH_LIVE;
    unsigned old_type = meta.type;
    meta.state = state;
    meta.type = state == DH_DELAYED ? DH_TYPE_FREE : old_type;
    meta.damage_reported = meta.write_reported = false;
    meta.in_transition = true;
    dh_meta_store_state(slot.meta, meta);
    dh_keep_alive(data);
    if (was_listed)
        dh_stats_sub(counters, old_type, header->nDataSize);
    if (was_listed && state == DH_QUARANTINED)
        dh_unlink(header);
    header->nFreeStack = stack & DH_STACK_ID_INDEX;
    header->nChecksum ^= dh_checksum_free_stack(stack & DH_STACK_ID_INDEX);
    if (state == DH_DELAYED) {
        dh_stats_add(counters, DH_TYPE_FREE, header->nDataSize);
        header->nBlockUse = _FREE_BLOCK;
        dh_update_checksum(header);
    }
    meta.in_transition = false;
    return meta;
}

#endif
