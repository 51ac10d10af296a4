#include "runtime/heap/lookup.h"

#include "runtime/heap/list.h"
#include "runtime/heap/reentrant_pool.h"
#include "runtime/os/lock.h"
#include "runtime/os/process.h"

size_t dh_size_of(const void *data)
{
    if (dh_reentrant_pool_owns(data))
        return dh_reentrant_pool_size(data);
    struct dh_slot_ref place;
    bool taken = dh_lock();
    size_t size = dh_find_block(data, &place) && dh_is_in_use(*place.record) ? dh_place_extent(place).size
                                                                             : DH_ANY_SIZE;
    dh_unlock_if(taken);
    return size;
}

void dh_set_slot_block_type(struct dh_slot_ref place, int block_type)
{
    struct dh_extent extent = dh_place_extent(place);
    dh_header *header = dh_header_of((void *)extent.data);
    uint32_t before = dh_checksum(header, (uint64_t)header);
    dh_stats_sub(&dh_heap_descriptor.counters, place.record->type, extent.size);
    header->nBlockUse = block_type;
    header->nChecksum ^= before ^ dh_checksum(header, (uint64_t)header); /* a damaged header stays so */
    place.record->type = (unsigned)block_type & 7;
    dh_stats_add(&dh_heap_descriptor.counters, place.record->type, extent.size);
}

bool dh_set_block_type(const void *pointer, int block_type)
{
    struct dh_slot_ref place;
    if (!dh_lock())
        return false;
    bool is_live = dh_locate(pointer, &place) && place.record->state == DH_LIVE;
    struct dh_extent extent = is_live ? dh_place_extent(place) : (struct dh_extent){0};
    is_live &= (uint64_t)pointer - extent.data < dh_max(extent.size, 1);
    if (is_live)
        dh_set_slot_block_type(place, block_type);
    dh_unlock();
    return is_live;
}

bool dh_read_header(const void *data, _CrtMemBlockHeader *header)
{
    struct dh_slot_ref place;
    bool taken = dh_lock();
    bool found = dh_find_block(data, &place) && dh_is_listed(*place.record);
    if (found && dh_header_is_intact(dh_header_of(data), (uint64_t)dh_header_of(data), *place.record))
        *header = *dh_header_of(data);
    else if (found)
        *header = (_CrtMemBlockHeader){.nDataSize = dh_place_extent(place).size,
                                       .nBlockUse = place.record->type,
                                       .lRequest = (long)place.record->number};
    dh_unlock_if(taken);
    return found;
}

static bool type_fits(int stored, int claimed)
{
    return claimed == _UNKNOWN_BLOCK || claimed == stored || stored == _IGNORE_BLOCK ||
           (stored == _CRT_BLOCK && claimed == _NORMAL_BLOCK);
}

/* 0 if it is not known. */
static uint64_t stated_alignment(struct dh_slot_ref place, struct dh_extent extent)
{
    if (dh_family_of(place.record->alloc_kind) < (DH_NEW | DH_NEW_ALIGNED))
        return 0;
    uint64_t alignment = *dh_alignment_note((void *)extent.data) ^ extent.data;
    return alignment & (alignment - 1) || (alignment && extent.data % alignment) ? 0 : alignment;
}

bool dh_check_dealloc(struct dh_slot_ref place, struct dh_dealloc_info dealloc, struct dh_mismatch *mismatch)
{
    struct dh_extent extent = dh_place_extent(place);
    unsigned family = dh_family_of(place.record->alloc_kind);
    bool is_judged = dealloc.alloc_kind != DH_ALLOC_KIND_COUNT && place.record->state == DH_LIVE;
    bool family_fits = family == dealloc.alloc_kind || (dh_process.foreign_new && family != DH_CRT_ALIGNED &&
                                                        dealloc.alloc_kind != DH_CRT_ALIGNED);
    bool size_fits = dealloc.size == DH_ANY_SIZE || dealloc.size == extent.size || dh_process.foreign_new;
    bool use_fits = type_fits(dh_header_of((void *)extent.data)->nBlockUse, dealloc.block_type);
    uint64_t alignment =
        dealloc.alignment && family == dealloc.alloc_kind ? stated_alignment(place, extent) : 0;
    bool alignment_fits = !alignment || alignment == dealloc.alignment || dh_process.foreign_new;
    if (!is_judged || (family_fits && size_fits && use_fits && alignment_fits))
        return true;
    *mismatch = (struct dh_mismatch){{.kind = DH_MISMATCHED_FREE, .address = extent.data}, *place.record};
    if (family != dealloc.alloc_kind && (family == DH_CRT_ALIGNED || dealloc.alloc_kind == DH_CRT_ALIGNED))
        return false;
    mismatch->error.detail = !use_fits         ? DH_WRONG_TYPE
                             : !alignment_fits ? DH_WRONG_ALIGNMENT
                             : family_fits     ? DH_WRONG_SIZE
                                               : DH_NO_DETAIL;
    mismatch->error.length = !use_fits         ? (unsigned)dealloc.block_type
                             : !alignment_fits ? dealloc.alignment
                                               : dealloc.size;
    mismatch->error.other = alignment;
    return false;
}
