/* A block's header and record, from its birth to its free. The caller holds the lock. */
#ifndef DH_HEAP_HEADER_H
#define DH_HEAP_HEADER_H

#include "runtime/heap/list.h"
#include "runtime/heap/request.h"
#include "runtime/heap/spans.h"

/* Writes the header, and links it in after `front`. The caller publishes the record. */
DH_INLINE void dh_header_init_and_link(dh_header *front, dh_header *header,
                                       const struct dh_alloc_args *request, int block_type,
                                       const struct dh_slot_meta *record)
{
    header->szFileName = request->file;
    header->nLine = request->line;
    header->nAllocStack = record->stack;
    header->nDataSize = request->size;
    header->nBlockUse = block_type;
    header->nFreeStack = 0;
    header->lRequest = (long)record->number;
    memset(header->gap, DH_FILL_GUARD, sizeof header->gap);
    dh_link(front, header);
}

DH_INLINE struct dh_slot_meta dh_meta_for(const struct dh_alloc_args *request, int block_type,
                                          dh_stack_id site, size_t header_offset)
{
    return (struct dh_slot_meta){
        .state = DH_LIVE,
        .type = (unsigned)block_type & 7,
        .alloc_kind = request->alloc_kind & 15,
        .is_root = dh_stack_id_origin(site) == DH_ORIGIN_LOADER,
        .stack = site & DH_STACK_ID_INDEX,
        .size = request->size & 0x3FFFF,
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
DH_INLINE struct dh_slot_meta dh_mark_freed(struct dh_counters *counters, struct dh_slot_ref place,
                                            struct dh_slot_meta record, void *data, dh_stack_id site,
                                            enum dh_slot_state state)
{
    dh_header *header = dh_header_of(data);
    bool was_listed = record.state == DH_LIVE;
    unsigned old_type = record.type;
    record.state = state;
    record.type = state == DH_DELAYED ? DH_TYPE_FREE : old_type;
    record.damage_reported = record.write_reported = false;
    record.in_transition = true;
    dh_meta_store_state(place.record, record);
    dh_keep_alive(data);
    if (was_listed)
        dh_stats_sub(counters, old_type, header->nDataSize);
    if (was_listed && state == DH_QUARANTINED)
        dh_unlink(header);
    header->nFreeStack = site & DH_STACK_ID_INDEX;
    header->nChecksum ^= dh_checksum_free_stack(site & DH_STACK_ID_INDEX);
    if (state == DH_DELAYED) {
        dh_stats_add(counters, DH_TYPE_FREE, header->nDataSize);
        header->nBlockUse = _FREE_BLOCK;
        dh_update_checksum(header);
    }
    record.in_transition = false;
    return record;
}

#endif
