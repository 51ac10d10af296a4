/* The block list, and the counters of blocks and bytes. As in Microsoft's heap, the list links the headers of
 * all live blocks from the newest (_pFirstBlock) to the oldest. The caller holds the lock. */
#ifndef DH_HEAP_LIST_H
#define DH_HEAP_LIST_H

#include "format/block.h"

DH_INLINE dh_header *dh_header_of(const void *data)
{
    return (dh_header *)((char *)data - DH_HEADER_SIZE);
}

DH_INLINE void dh_update_checksum(dh_header *header)
{
    header->nChecksum = dh_checksum(header, (uint64_t)header);
}

/* These two update one link and the checksum. A NULL `header` means the pointer to that end of the list. */
DH_INLINE void dh_set_next(dh_header *header, dh_header *older)
{
    if (!header) {
        _pFirstBlock = older;
        return;
    }
    header->nChecksum ^= dh_checksum_next(header->pBlockHeaderNext) ^ dh_checksum_next(older);
    header->pBlockHeaderNext = older;
}

DH_INLINE void dh_set_prev(dh_header *header, dh_header *newer)
{
    if (!header) {
        _pLastBlock = newer;
        return;
    }
    header->nChecksum ^= dh_checksum_prev(header->pBlockHeaderPrev) ^ dh_checksum_prev(newer);
    header->pBlockHeaderPrev = newer;
}

/* Links `header` in after `head`, which is a thread heap's sentinel, or NULL for the start of the list. All
 * its other fields must be set, because this computes the checksum. */
DH_INLINE void dh_link(dh_header *head, dh_header *header)
{
    dh_header *older = head ? head->pBlockHeaderNext : _pFirstBlock;
    header->pBlockHeaderNext = older;
    header->pBlockHeaderPrev = head;
    dh_update_checksum(header);
    dh_set_prev(older, header);
    dh_set_next(head, header);
}

/* The header must be intact. */
DH_INLINE void dh_unlink(const dh_header *header)
{
    dh_header *older = header->pBlockHeaderNext;
    dh_header *newer = header->pBlockHeaderPrev;
    dh_set_next(newer, older);
    dh_set_prev(older, newer);
}

DH_INLINE void dh_stats_add(struct dh_counters *counters, unsigned type, uint64_t size)
{
    counters->blocks[type]++;
    counters->bytes[type] += size;
}

DH_INLINE void dh_stats_sub(struct dh_counters *counters, unsigned type, uint64_t size)
{
    counters->blocks[type]--;
    counters->bytes[type] -= size;
}

/* `old_size` bytes are about to be freed by the same realloc, so they do not count towards the peak. */
DH_INLINE void dh_count_allocation(struct dh_counters *counters, unsigned type, uint64_t size,
                                   uint64_t old_size)
{
    dh_stats_add(counters, type, size);
    counters->total_bytes += size;
    counters->peak_bytes = dh_max(counters->peak_bytes, dh_bytes_in_use(counters) - old_size);
}

/* Stores the metadata's first word, which has the state, after all earlier stores. Storing a single bit field
 * would stall the next load of the whole word. */
DH_INLINE void dh_meta_store_state(struct dh_slot_meta *meta, struct dh_slot_meta value)
{
    DH_COMPILER_BARRIER();
    memcpy(meta, &value, sizeof(uint64_t));
}

/* Stores the state last, so that a debugger never sees half-written metadata for a live block. */
DH_INLINE void dh_meta_store(struct dh_slot_meta *meta, struct dh_slot_meta value)
{
    memcpy((char *)meta + sizeof(uint64_t), (char *)&value + sizeof(uint64_t), sizeof(uint64_t));
    dh_meta_store_state(meta, value);
}

#endif
