/* Finds the block that a pointer belongs to, and answers questions about it. */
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

/* How many bytes the program may access from `pointer` on: 0 in a freed block, header or redzone, and
 * SIZE_MAX outside the heap. It takes no lock, since a correct program does not free a block while using
 * it. */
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

/* Whether `length` bytes at `pointer` lie in a live block, or outside the heap. Most checked calls ask twice,
 * so it is as short as possible. If it returns false, dh_accessible_size decides. */
DH_INLINE bool dh_quick_check(const void *pointer, size_t length)
{
    const struct dh_rt_span *span = dh_span_at((uint64_t)pointer);
    if (DH_UNLIKELY(!span))
        return true;
    const struct dh_slot_meta *meta = (const struct dh_slot_meta *)span->desc.metadata;
    uint64_t offset = (uint64_t)pointer - span->desc.base;
    uint64_t size;
    if (DH_LIKELY(span->reciprocal)) {
        /* The unused end of a slab has metadata too, which is never live. */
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

/* Finds the block, live or freed, that contains `address` or is closest to it. False if there is none within
 * `reach` bytes. The caller holds the lock. */
enum { DH_NEAR_BLOCK = 1 << 20 };
bool dh_find_nearest_block(uint64_t address, uint64_t reach, struct dh_slot_ref *slot);
/* The same for a bad access. Where forgotten blocks once were, it looks less far, since a stale pointer to
 * one of those is as likely. */
bool dh_find_intended_block(uint64_t address, struct dh_slot_ref *slot);

/* The requested size, or DH_ANY_SIZE if `data` is not a live block. */
size_t dh_size_of(const void *data);

/* Changes the type of the live block that contains `pointer`. Returns false if there is none. */
bool dh_set_block_type(const void *pointer, int block_type);
/* The same for a live block that has been found. The caller holds the lock. */
void dh_set_slot_block_type(struct dh_slot_ref slot, int block_type);

/* Copies the header of the listed block at `data`. A damaged header is rebuilt from the metadata. */
bool dh_read_header(const void *data, _CrtMemBlockHeader *header);

/* A free that does not match its block, such as free() of a block from new. */
struct dh_mismatch {
    struct dh_error error; /* its kind, detail, address and length */
    struct dh_slot_meta meta;
};

/* Whether a live block matches what the freeing function expects. An alloc_kind of DH_ALLOC_KIND_COUNT
 * matches any block. The caller holds the lock. */
bool dh_check_dealloc(struct dh_slot_ref slot, struct dh_dealloc_info dealloc, struct dh_mismatch *mismatch);

#endif
