#include "runtime/heap/lookup.h"

#include "runtime/heap/list.h"
#include "runtime/heap/reentrant_pool.h"
#include "runtime/os/lock.h"
#include "runtime/os/process.h"

size_t dh_size_of(const void *data)
{
    if (dh_reentrant_pool_owns(data))
        return dh_reentrant_pool_size(data);
    struct dh_slot_ref slot;
    bool taken = dh_lock();
    size_t size =
        dh_find_block(data, &slot) && dh_is_in_use(*slot.meta) ? dh_slot_extent(slot).size : DH_ANY_SIZE;
    dh_unlock_if(taken);
    return size;
}

void dh_set_slot_block_type(struct dh_slot_ref slot, int block_type)
{
    struct dh_extent extent = dh_slot_extent(slot);
    dh_header *header = dh_header_of((void *)extent.data);
    uint32_t before = dh_checksum(header, (uint64_t)header);
    dh_stats_sub(&dh_heap_descriptor.counters, slot.meta->type, extent.size);
    header->nBlockUse = block_type;
    header->nChecksum ^= before ^ dh_checksum(header, (uint64_t)header); /* keeps any damage */
    slot.meta->type = (unsigned)block_type & 7;
    dh_stats_add(&dh_heap_descriptor.counters, slot.meta->type, extent.size);
}

bool dh_set_block_type(const void *pointer, int block_type)
{
    struct dh_slot_ref slot;
    if (!dh_lock())
        return false;
    bool is_live = dh_locate(pointer, &slot) && slot.meta->state == DH_LIVE;
    struct dh_extent extent = is_live ? dh_slot_extent(slot) : (struct dh_extent){0};
    is_live &= (uint64_t)pointer - extent.data < dh_max(extent.size, 1);
    if (is_live)
        dh_set_slot_block_type(slot, block_type);
    dh_unlock();
    return is_live;
}

bool dh_read_header(const void *data, _CrtMemBlockHeader *header)
{
    struct dh_slot_ref slot;
    bool taken = dh_lock();
    bool found = dh_find_block(data, &slot) && dh_is_listed(*slot.meta);
    if (found && dh_header_is_intact(dh_header_of(data), (uint64_t)dh_header_of(data), *slot.meta))
        *header = *dh_header_of(data);
    else if (found)
        *header = (_CrtMemBlockHeader){.nDataSize = dh_slot_extent(slot).size,
                                       .nBlockUse = slot.meta->type,
                                       .lRequest = (long)slot.meta->number};
    dh_unlock_if(taken);
    return found;
}

static bool type_matches(int stored, int expected)
{
    return expected == _UNKNOWN_BLOCK || expected == stored || stored == _IGNORE_BLOCK ||
           (stored == _CRT_BLOCK && expected == _NORMAL_BLOCK);
}

/* 0 if it is not known. */
static uint64_t new_alignment(struct dh_slot_ref slot, struct dh_extent extent)
{
    if (!dh_has_alignment_word(slot.meta->alloc_kind))
        return 0;
    uint64_t alignment = *dh_alignment_word((void *)extent.data) ^ extent.data;
    return alignment & (alignment - 1) || (alignment && extent.data % alignment) ? 0 : alignment;
}

bool dh_check_dealloc(struct dh_slot_ref slot, struct dh_dealloc_info dealloc, struct dh_mismatch *mismatch)
{
    struct dh_extent extent = dh_slot_extent(slot);
    unsigned family = dh_family_of(slot.meta->alloc_kind);
    bool is_checked = dealloc.alloc_kind != DH_ALLOC_KIND_COUNT && slot.meta->state == DH_LIVE;
    bool family_matches =
        family == dealloc.alloc_kind ||
        (dh_process.foreign_new && family != DH_CRT_ALIGNED && dealloc.alloc_kind != DH_CRT_ALIGNED);
    bool size_matches = dealloc.size == DH_ANY_SIZE || dealloc.size == extent.size || dh_process.foreign_new;
    bool type_is_right = type_matches(dh_header_of((void *)extent.data)->nBlockUse, dealloc.block_type);
    uint64_t alignment = dealloc.alignment && family == dealloc.alloc_kind ? new_alignment(slot, extent) : 0;
    bool alignment_matches = !alignment || alignment == dealloc.alignment || dh_process.foreign_new;
    if (!is_checked || (family_matches && size_matches && type_is_right && alignment_matches))
        return true;
    *mismatch = (struct dh_mismatch){{.kind = DH_MISMATCHED_FREE, .address = extent.data}, *slot.meta};
    if (family != dealloc.alloc_kind && (family == DH_CRT_ALIGNED || dealloc.alloc_kind == DH_CRT_ALIGNED))
        return false;
    mismatch->error.detail = !type_is_right       ? DH_WRONG_TYPE
                             : !alignment_matches ? DH_WRONG_ALIGNMENT
                             : family_matches     ? DH_WRONG_SIZE
                                                  : DH_NO_DETAIL;
    mismatch->error.length = !type_is_right       ? (unsigned)dealloc.block_type
                             : !alignment_matches ? dealloc.alignment
                                                  : dealloc.size;
    mismatch->error.other = alignment;
    return false;
}

/* How far `address` is from the first block that lies in one direction from it, or UINT64_MAX. */
static uint64_t search_for_block(uint64_t address, uint64_t reach, bool goes_up, struct dh_slot_ref *slot)
{
    for (uint64_t at = address; (goes_up ? at - address : address - at) <= reach;) {
        bool is_in_slot = dh_locate((void *)at, slot);
        if (is_in_slot && slot->meta->state != DH_UNUSED) {
            struct dh_extent extent = dh_slot_extent(*slot);
            if (goes_up ? extent.data > address : extent.data <= address)
                return goes_up ? extent.data - address : address - dh_min(address, extent.data + extent.size);
        }
        /* What is no slot is the rest of a slab after its last one, or else whole pages. */
        uint64_t start = is_in_slot ? (uint64_t)slot->start : at & -(uint64_t)DH_PAGE;
        const struct dh_rt_span *span = is_in_slot ? NULL : dh_span_at(at);
        if (span)
            start = dh_max(start, span->desc.base + span->desc.slot_count * span->desc.slot_size);
        uint64_t end = is_in_slot ? start + slot->span->desc.slot_size : 0;
        at = !goes_up ? start - 1 : end > at ? end : dh_round_up(at + 1, DH_PAGE);
    }
    return UINT64_MAX;
}

bool dh_find_nearest_block(uint64_t address, uint64_t reach, struct dh_slot_ref *slot)
{
    struct dh_slot_ref above;
    uint64_t distance = search_for_block(address, reach, false, slot);
    if (distance == 0 || search_for_block(address, reach, true, &above) >= distance)
        return distance != UINT64_MAX;
    *slot = above;
    return true;
}

bool dh_find_intended_block(uint64_t address, struct dh_slot_ref *slot)
{
    enum { SHORT_REACH = 16 << 10 };
    return dh_find_nearest_block(address, dh_was_in_earlier_span(address) ? SHORT_REACH : DH_NEAR_BLOCK,
                                 slot);
}
