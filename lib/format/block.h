/* The parts of a block, and what each holds while the block is intact. The runtime and the engine both check
 * blocks with these functions, so they cannot disagree. A slot holds, in this order:
 *
 *   padding, if any | header, ending in 4 guard bytes (`gap`) | data | right redzone (guard bytes) */
#ifndef DH_FORMAT_BLOCK_H
#define DH_FORMAT_BLOCK_H

#include "arch/arch.h"
#include "base/basics.h"
#include "base/mappings.h"
#include "format/layout.h"

/* _aligned_offset_malloc can put a header at any address. */
typedef _CrtMemBlockHeader __attribute__((aligned(1))) dh_header;

#define DH_GAP_WORD 0xFDFDFDFDU

DH_INLINE bool dh_is_listed(struct dh_slot_meta meta)
{
    return meta.state == DH_LIVE || meta.state == DH_DELAYED;
}

DH_INLINE bool dh_is_in_use(struct dh_slot_meta meta)
{
    return meta.state == DH_LIVE || meta.state == DH_INTERNAL;
}

DH_INLINE bool dh_is_freed(struct dh_slot_meta meta)
{
    return meta.state >= DH_DELAYED && meta.state <= DH_RELEASED;
}

/* Where a block lies in its slot. */
struct dh_extent {
    uint64_t data;
    uint64_t size;
    uint64_t right_redzone; /* its length in bytes */
};

DH_INLINE uint64_t dh_right_redzone_size(const struct dh_span *span, uint64_t slot_start, uint64_t data_end)
{
    if (span->kind == DH_SPAN_SLAB)
        return slot_start + span->slot_size - data_end;
    if (span->kind == DH_SPAN_GUARDED)
        return slot_start + span->slot_size - DH_PAGE - data_end;
    return dh_round_up(data_end + DH_RIGHT_REDZONE_MIN, DH_PAGE) - data_end;
}

DH_INLINE struct dh_extent dh_extent_of(const struct dh_span *span, uint64_t slot_start,
                                        struct dh_slot_meta meta)
{
    bool is_single = span->slot_count == 1;
    uint64_t data = slot_start + (is_single ? span->header_offset : meta.header_offset) + DH_HEADER_SIZE;
    uint64_t size = is_single ? span->size : meta.size;
    return (struct dh_extent){data, size, dh_right_redzone_size(span, slot_start, data + size)};
}

/* Whether the word before the header holds the alignment that the freeing function must be given. */
DH_INLINE bool dh_has_alignment_word(unsigned alloc_kind)
{
    return alloc_kind >= (DH_NEW | DH_NEW_ALIGNED) || alloc_kind == DH_ALIGNED_ALLOC;
}

/* The guard bytes before the header of a guarded block, which has no neighbour to show a write that skips the
 * header. They end before the alignment word. Empty for any other block. */
DH_INLINE struct dh_addr_range dh_left_redzone(const struct dh_span *span, uint64_t slot_start, uint64_t data,
                                               unsigned alloc_kind)
{
    enum { LENGTH_MAX = 1024 };
    uint64_t end = data - DH_HEADER_SIZE - (dh_has_alignment_word(alloc_kind) ? sizeof(uint64_t) : 0);
    if (span->kind != DH_SPAN_GUARDED || end < slot_start + sizeof(uint64_t))
        return (struct dh_addr_range){end, end};
    return (struct dh_addr_range){end - dh_min(end - slot_start, LENGTH_MAX), end};
}

/* How many of a new block's bytes are filled. */
DH_INLINE uint64_t dh_filled_length(uint64_t size)
{
    return size <= DH_FULL_FILL_MAX ? size : DH_PARTIAL_FILL;
}

/* The fill of a quarantined block covers its right redzone too, so there is one range to write and verify. */
DH_INLINE uint64_t dh_quarantine_fill_length(struct dh_extent extent)
{
    return extent.size <= DH_FULL_FILL_MAX ? extent.size + extent.right_redzone : DH_PARTIAL_FILL;
}

/* The pages that lie wholly inside a block; empty if there are none. */
DH_INLINE struct dh_addr_range dh_inner_pages(struct dh_extent extent)
{
    uint64_t start = dh_round_up(extent.data, DH_PAGE);
    return (struct dh_addr_range){start, dh_max(start, (extent.data + extent.size) & -(uint64_t)DH_PAGE)};
}

/* The filled part of a decommitted block before or after its inner pages, as offsets from the data. */
DH_INLINE struct dh_addr_range dh_committed_edge(struct dh_extent extent, bool is_tail)
{
    struct dh_addr_range inner = dh_inner_pages(extent);
    return is_tail ? (struct dh_addr_range){inner.end - extent.data, extent.size + extent.right_redzone}
                   : (struct dh_addr_range){0, inner.start - extent.data};
}

typedef uint64_t dh_vector __attribute__((vector_size(16), aligned(1), may_alias));

DH_INLINE dh_vector dh_vector_of(uint8_t byte)
{
    uint64_t word = byte * UINT64_C(0x0101010101010101);
    return (dh_vector){word, word};
}

DH_INLINE dh_vector dh_vector_at(const uint8_t *bytes)
{
    return *(const dh_vector *)bytes;
}

/* Whether all `length` bytes equal `byte`. Short ranges are read with overlapping loads from both ends. */
DH_INLINE bool dh_is_filled(const uint8_t *bytes, uint64_t length, uint8_t byte)
{
    /* libc's memcmp uses the widest vectors that the processor has. */
    if (__builtin_expect(length - 16 > 256 - 16, 0))
        return !length || (bytes[0] == byte && memcmp(bytes, bytes + 1, length - 1) == 0);
    const uint8_t *last = bytes + length - 16;
    dh_vector fill = dh_vector_of(byte);
    dh_vector wrong = (dh_vector_at(bytes) ^ fill) | (dh_vector_at(last) ^ fill);
    for (bytes += 16, last -= 16; bytes < last + 16; bytes += 16, last -= 16)
        wrong |= (dh_vector_at(bytes) ^ fill) | (dh_vector_at(last) ^ fill);
    return (wrong[0] | wrong[1]) == 0;
}

/* Like memset, for 16 bytes or more. Short ranges are written with overlapping stores. */
DH_INLINE void dh_fill(char *bytes, uint64_t length, uint8_t byte)
{
    if (length > 256) {
        memset(bytes, byte, length);
        return;
    }
    dh_vector fill = dh_vector_of(byte);
    DH_HIDE_VECTOR(fill); /* or the compiler turns the loop back into a call */
    for (char *last = bytes + length - 16; bytes < last + 16; bytes += 16, last -= 16)
        *(dh_vector *)bytes = *(dh_vector *)last = fill;
}

/* The checksum is the xor of four terms. A change to a link or to the free stack therefore updates it without
 * reading the other fields, and a damaged header stays damaged. */
DH_INLINE uint32_t dh_checksum_next(const void *link)
{
    return (uint32_t)((uint64_t)link * UINT64_C(0x9E3779B97F4A7C15) >> 32);
}

DH_INLINE uint32_t dh_checksum_prev(const void *link)
{
    return (uint32_t)((uint64_t)link * UINT64_C(0xC2B2AE3D27D4EB4F) >> 32);
}

DH_INLINE uint32_t dh_checksum_free_stack(uint32_t id)
{
    return id * 0x85EBCA6BU;
}

DH_INLINE uint32_t dh_checksum(const dh_header *header, uint64_t address)
{
    uint64_t where = (uint64_t)header->nAllocStack << 32 | (uint32_t)header->nLine;
    uint64_t sum = (address + (uint64_t)header->szFileName) * UINT64_C(0xD6E8FEB86659FD93) +
                   where * UINT64_C(0xA0761D6478BD642F) + header->nDataSize * UINT64_C(0xE7037ED1A0B428DB) +
                   (uint64_t)header->lRequest * UINT64_C(0x589965CC75374CC3);
    return ((uint32_t)(sum >> 32) + (uint32_t)header->nBlockUse * 0x9C88C6E3U) ^
           dh_checksum_free_stack(header->nFreeStack) ^ dh_checksum_next(header->pBlockHeaderNext) ^
           dh_checksum_prev(header->pBlockHeaderPrev);
}

DH_INLINE bool dh_gap_is_intact(const dh_header *header)
{
    uint32_t gap;
    memcpy(&gap, header->gap, sizeof gap);
    return gap == DH_GAP_WORD;
}

/* `address` is where the header lies in the inspected process. */
DH_INLINE bool dh_header_is_intact(const dh_header *header, uint64_t address, struct dh_slot_meta meta)
{
    return header->nChecksum == dh_checksum(header, address) && (uint64_t)header->lRequest == meta.number;
}

DH_INLINE bool dh_freed_range_is_intact(const uint8_t *data, struct dh_addr_range edge)
{
    return dh_is_filled(data + edge.start, edge.end - edge.start, DH_FILL_FREED);
}

/* Whether the header, right redzone and fill of a block are undamaged. `data` is the address at which this
 * process can read the block. */
DH_INLINE bool dh_block_is_intact(const uint8_t *data, struct dh_extent extent, struct dh_slot_meta meta)
{
    const dh_header *header = (const dh_header *)(data - DH_HEADER_SIZE);
    if (!dh_header_is_intact(header, extent.data - DH_HEADER_SIZE, meta) || !dh_gap_is_intact(header))
        return false;
    if (DH_UNLIKELY(meta.decommitted))
        return dh_freed_range_is_intact(data, dh_committed_edge(extent, false)) &&
               dh_freed_range_is_intact(data, dh_committed_edge(extent, true));
    if (meta.state == DH_QUARANTINED)
        return dh_is_filled(data, dh_quarantine_fill_length(extent), DH_FILL_FREED);
    if (meta.state == DH_DELAYED && !dh_is_filled(data, extent.size, DH_FILL_FREED))
        return false;
    return dh_is_filled(data + extent.size, extent.right_redzone, DH_FILL_GUARD);
}

/* The left redzone is checked only if its first word holds guard bytes. Some runtimes with this layout
 * version do not write it, and an overflow from the previous slot, which starts there, is not this
 * block's. */
DH_INLINE bool dh_left_redzone_is_intact(const uint8_t *bytes, uint64_t length)
{
    return !length || !dh_is_filled(bytes, sizeof(uint64_t), DH_FILL_GUARD) ||
           dh_is_filled(bytes, length, DH_FILL_GUARD);
}

DH_INLINE void dh_add_counters(struct dh_counters *sum, const struct dh_counters *more)
{
    for (unsigned type = 0; type < DH_TYPE_COUNT; type++) {
        sum->blocks[type] += more->blocks[type];
        sum->bytes[type] += more->bytes[type];
    }
    sum->total_bytes += more->total_bytes;
}

DH_INLINE uint64_t dh_bytes_in_use(const struct dh_counters *counters)
{
    return counters->bytes[DH_TYPE_NORMAL] + counters->bytes[DH_TYPE_CRT] + counters->bytes[DH_TYPE_CLIENT];
}

#endif
