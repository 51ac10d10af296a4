#include "runtime/heap/lookup.h"

#include "runtime/heap/emergency.h"
#include "runtime/heap/list.h"
#include "runtime/os/lock.h"
#include "runtime/os/process.h"

size_t dh_size_of(const void *data)
{
    if (dh_emergency_owns(data))
        return dh_emergency_size(data);
    struct dh_slot_ref place;
    bool taken = dh_lock();
    size_t size = dh_find_block(data, &place) && dh_is_in_use(*place.record) ? dh_place_extent(place).size
                                                                             : DH_ANY_SIZE;
    dh_unlock_if(taken);
    return size;
}

void dh_retype_place(struct dh_slot_ref place, int use)
{
    struct dh_extent extent = dh_place_extent(place);
    dh_header *header = dh_header_of((void *)extent.data);
    uint32_t before = dh_checksum(header, (uint64_t)header);
    dh_count_out(&dh_heap_descriptor.counters, place.record->type, extent.size);
    header->nBlockUse = use;
    header->nChecksum ^= before ^ dh_checksum(header, (uint64_t)header); /* a damaged header stays so */
    place.record->type = (unsigned)use & 7;
    dh_count_in(&dh_heap_descriptor.counters, place.record->type, extent.size);
}

bool dh_retype(const void *pointer, int use)
{
    struct dh_slot_ref place;
    if (!dh_lock())
        return false;
    bool is_live = dh_locate(pointer, &place) && place.record->state == DH_LIVE;
    struct dh_extent extent = is_live ? dh_place_extent(place) : (struct dh_extent){0};
    is_live &= (uint64_t)pointer - extent.data < dh_max(extent.size, 1);
    if (is_live)
        dh_retype_place(place, use);
    dh_unlock();
    return is_live;
}

bool dh_read_header(const void *data, _CrtMemBlockHeader *header)
{
    struct dh_slot_ref place;
    bool taken = dh_lock();
    bool found = dh_find_block(data, &place) && dh_is_listed(*place.record);
    if (found && dh_header_is_sound(dh_header_of(data), (uint64_t)dh_header_of(data), *place.record))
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
    if (dh_family_of(place.record->routine) < (DH_NEW | DH_NEW_ALIGNED))
        return 0;
    uint64_t alignment = *dh_alignment_note((void *)extent.data) ^ extent.data;
    return alignment & (alignment - 1) || (alignment && extent.data % alignment) ? 0 : alignment;
}

bool dh_claim_fits(struct dh_slot_ref place, struct dh_claim claim, struct dh_complaint *complaint)
{
    struct dh_extent extent = dh_place_extent(place);
    unsigned family = dh_family_of(place.record->routine);
    bool is_judged = claim.routine != DH_ROUTINE_COUNT && place.record->state == DH_LIVE;
    bool family_fits = family == claim.routine || (dh_process.foreign_new && family != DH_CRT_ALIGNED &&
                                                   claim.routine != DH_CRT_ALIGNED);
    bool size_fits = claim.size == DH_ANY_SIZE || claim.size == extent.size || dh_process.foreign_new;
    bool use_fits = type_fits(dh_header_of((void *)extent.data)->nBlockUse, claim.use);
    uint64_t alignment = claim.alignment && family == claim.routine ? stated_alignment(place, extent) : 0;
    bool alignment_fits = !alignment || alignment == claim.alignment || dh_process.foreign_new;
    if (!is_judged || (family_fits && size_fits && use_fits && alignment_fits))
        return true;
    *complaint = (struct dh_complaint){{.kind = DH_MISMATCHED_FREE, .address = extent.data}, *place.record};
    if (family != claim.routine && (family == DH_CRT_ALIGNED || claim.routine == DH_CRT_ALIGNED))
        return false;
    complaint->error.detail = !use_fits         ? DH_WRONG_TYPE
                              : !alignment_fits ? DH_WRONG_ALIGNMENT
                              : family_fits     ? DH_WRONG_SIZE
                                                : DH_NO_DETAIL;
    complaint->error.length = !use_fits         ? (unsigned)claim.use
                              : !alignment_fits ? claim.alignment
                                                : claim.size;
    complaint->error.other = alignment;
    return false;
}
