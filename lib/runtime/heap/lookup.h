/* From a pointer to its block. */
#ifndef DH_HEAP_LOOKUP_H
#define DH_HEAP_LOOKUP_H

#include "inspect/results.h"
#include "runtime/heap/alloc_args.h"
#include "runtime/heap/spans.h"

/* Finds the slot whose block, live or freed, starts exactly at `data`. The caller holds the lock. */
DH_INLINE bool dh_find_block(const void *data, struct dh_slot_ref *slot)
{
    return dh_locate(data, slot) && slot->meta->state != DH_UNUSED &&
           dh_slot_extent(*slot).data == (uint64_t)data;
}

/* How many bytes the program may touch from `pointer` on: none if that is in a freed block or next to a
 * block, and SIZE_MAX outside the heap. It needs no lock, since a correct program asks only about blocks that
 * stay as they are. */
DH_INLINE size_t dh_accessible_size(const void *pointer)
{
    struct dh_slot_ref slot;
    if (!dh_locate(pointer, &slot))
        return SIZE_MAX;
    struct dh_slot_meta meta = *slot.meta;
    struct dh_extent extent = dh_extent_of(&slot.span->desc, (uint64_t)slot.start, meta);
    uint64_t offset = (uint64_t)pointer - extent.data;
    if (DH_LIKELY(dh_is_in_use(meta) && offset <= extent.size))
        return extent.size - offset;
    return meta.state == DH_UNUSED ? SIZE_MAX : 0;
}

/* Whether `length` bytes at `pointer` lie in a live block, or outside all spans. Most library calls ask this
 * twice, so it is cut down to the fewest instructions; after a no, dh_accessible_size decides. */
DH_INLINE bool dh_quick_check(const void *pointer, size_t length)
{
    const struct dh_rt_span *span = dh_span_at((uint64_t)pointer);
    if (DH_UNLIKELY(!span))
        return true;
    const struct dh_slot_meta *meta = (const struct dh_slot_meta *)span->desc.metadata;
    uint64_t offset = (uint64_t)pointer - span->desc.base;
    uint64_t size;
    if (DH_LIKELY(span->reciprocal)) {
        /* The end of a slab that is too short for a slot has a record too, which is never live. */
        uint64_t index = offset * span->reciprocal >> DH_RECIPROCAL_BITS;
        meta += index;
        offset -= index * span->desc.slot_size + meta->header_offset + DH_HEADER_SIZE;
        size = meta->size;
    } else {
        offset -= span->desc.header_offset + DH_HEADER_SIZE;
        size = span->desc.size;
    }
    return DH_LIKELY(meta->state == DH_LIVE) && DH_LIKELY(offset <= size) &&
           DH_LIKELY(length <= size - offset);
}

/* The size that was asked for, or DH_ANY_SIZE if `data` is no live block. */
size_t dh_size_of(const void *data);

/* Gives the live block that `pointer` is in another type word. Returns whether there is one. */
bool dh_set_block_type(const void *pointer, int block_type);
/* The same for a live block that has been found. The caller holds the lock. */
void dh_set_slot_block_type(struct dh_slot_ref slot, int block_type);

/* Copies the header of the listed block at `data`. A damaged one is made up from the record. */
bool dh_read_header(const void *data, _CrtMemBlockHeader *header);

/* What is wrong with a free that does not fit its block. */
struct dh_mismatch {
    struct dh_error error; /* its kind, detail, address and length */
    struct dh_slot_meta meta;
};

/* Whether a live block is what the claim says. A routine of DH_ALLOC_KIND_COUNT claims nothing. The caller
 * holds the lock. */
bool dh_check_dealloc(struct dh_slot_ref slot, struct dh_dealloc_info dealloc, struct dh_mismatch *mismatch);

#endif
