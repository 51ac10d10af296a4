/* A block's header and record, from its birth to its free. The caller holds the lock. */
#ifndef DH_HEAP_HEADER_H
#define DH_HEAP_HEADER_H

#include "runtime/heap/alloc_args.h"
#include "runtime/heap/list.h"
#include "runtime/heap/spans.h"

/* Writes the header, and links it in after `front`. The caller publishes the record. */
DH_INLINE void dh_header_init_and_link(dh_header *front, dh_header *header, const struct dh_alloc_args *args,
                                       int block_type, const struct dh_slot_meta *meta)
{
    header->szFileName = args->file;
    header->nLine = args->line;
    header->nAllocStack = meta->stack;
    header->nDataSize = args->size;
    header->nBlockUse = block_type;
    header->nFreeStack = 0;
    header->lRequest = (long)meta->number;
    memset(header->gap, DH_FILL_GUARD, sizeof header->gap);
    dh_link(front, header);
}

DH_INLINE struct dh_slot_meta dh_meta_for(const struct dh_alloc_args *args, int block_type, dh_stack_id stack,
                                          size_t header_offset)
{
    return (struct dh_slot_meta){
        .state = DH_LIVE,
        .type = (unsigned)block_type & 7,
        .alloc_kind = args->alloc_kind & 15,
        .is_root = dh_stack_id_origin(stack) == DH_ORIGIN_LOADER,
        .stack = stack & DH_STACK_ID_INDEX,
        .size = args->size & 0x3FFFF,
        .header_offset = header_offset & 0x3FFFF,
    };
}

/* From the moment that the block is live, a leak scan that stops this thread must find a pointer to it. */
DH_INLINE char *dh_materialize(char *data)
{
    __asm__ volatile("" : "+r"(data));
    return data;
}

/* Until the record changes, a leak scan that stops this thread must find a pointer to the block. */
DH_INLINE void dh_keep_alive(const void *data)
{
    __asm__ volatile("" : : "r"(data) : "memory");
}

/* Returns the record as it is to be once the block is filled. Until then, readers leave the block alone. */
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
