#include "inspect/block_check.h"

static void extend(struct dh_bad_range *bad_range, int64_t offset)
{
    if (!bad_range->length)
        bad_range->offset = offset;
    bad_range->length = (uint64_t)(offset - bad_range->offset) + 1;
}

static struct dh_bad_range find_bad_range(struct dh_heap *heap, const struct dh_block *block, uint64_t from,
                                          uint64_t length, uint8_t fill)
{
    struct dh_bad_range bad_range = {0};
    for (uint64_t done = 0; done < length; done += DH_WINDOW) {
        size_t count = dh_min(DH_WINDOW, length - done);
        const uint8_t *bytes = dh_heap_bytes(heap, block->view, block->extent.data + from + done, count);
        if (dh_is_filled(bytes, count, fill))
            continue;
        for (size_t i = 0; i < count; i++) {
            if (bytes[i] == fill)
                continue;
            bad_range.is_sparse |=
                bad_range.length && (uint64_t)bad_range.offset + bad_range.length != from + done + i;
            extend(&bad_range, (int64_t)(from + done + i));
        }
    }
    return bad_range;
}

/* One edge at a time, since nothing can be said, or mended, between them. */
static struct dh_bad_range find_stain_in_edges(struct dh_heap *heap, const struct dh_block *block)
{
    struct dh_bad_range bad_range = {0};
    for (int is_rear = 0; is_rear <= 1 && !bad_range.length; is_rear++) {
        struct dh_addr_range edge = dh_committed_edge(block->extent, is_rear);
        bad_range = find_bad_range(heap, block, edge.start, edge.end - edge.start, DH_FILL_FREED);
    }
    return bad_range;
}

static struct dh_bad_range find_stain_in_lead(struct dh_heap *heap, const struct dh_block *block)
{
    struct dh_addr_range header_offset =
        dh_left_redzone(&block->view->span, block->slot, block->extent.data, block->record.alloc_kind);
    uint64_t length = header_offset.end - header_offset.start;
    if (!length ||
        dh_left_redzone_is_intact(dh_heap_bytes(heap, block->view, header_offset.start, length), length))
        return (struct dh_bad_range){0};
    return find_bad_range(heap, block, header_offset.start - block->extent.data, length, DH_FILL_GUARD);
}

/* A neighbour whose own header is damaged cannot testify, so its number has to do. */
static enum dh_detail check_link(struct dh_heap *heap, const struct dh_block *block, uint64_t link,
                                 bool older)
{
    uint64_t self = block->extent.data - DH_HEADER_SIZE;
    uint64_t list_end = older ? heap->descriptor->last_block : heap->descriptor->first_block;
    if (!link)
        return dh_heap_variable(heap, list_end, sizeof self) == self ? DH_NO_DETAIL : DH_HEADER_LINK;
    struct dh_block other;
    if (!dh_heap_find(heap, link, &other) || other.extent.data != link + DH_HEADER_SIZE ||
        !(dh_is_listed(other.record) || dh_may_be_sentinel(heap, other.record)))
        return DH_HEADER_LINK;
    if (link == self ||
        (!heap->descriptor->thread_heap_count && (other.record.number < block->record.number) != older))
        return DH_HEADER_CYCLE;
    _CrtMemBlockHeader header = dh_block_header(heap, &other);
    uint64_t back = (uint64_t)(older ? header.pBlockHeaderPrev : header.pBlockHeaderNext);
    return back == self || !dh_header_is_intact(&header, link, other.record) ? DH_NO_DETAIL : DH_HEADER_LINK;
}

static enum dh_detail judge_links(struct dh_heap *heap, const struct dh_block *block, int64_t *offset)
{
    if (!dh_is_listed(block->record))
        return DH_NO_DETAIL;
    _CrtMemBlockHeader header = dh_block_header(heap, block);
    enum dh_detail next = check_link(heap, block, (uint64_t)header.pBlockHeaderNext, true);
    *offset = (int64_t)(next ? 0 : offsetof(_CrtMemBlockHeader, pBlockHeaderPrev)) - DH_HEADER_SIZE;
    return next ? next : check_link(heap, block, (uint64_t)header.pBlockHeaderPrev, false);
}

bool dh_links_are_intact(struct dh_heap *heap, const struct dh_block *block)
{
    int64_t offset;
    return judge_links(heap, block, &offset) == DH_NO_DETAIL;
}

/* The header as far as the record can rebuild it. The checksum is known only if all else is right. */
static _CrtMemBlockHeader expected_header(const struct dh_block *block, const _CrtMemBlockHeader *actual)
{
    _CrtMemBlockHeader expected = *actual;
    expected.nAllocStack = block->record.stack;
    expected.nDataSize = block->extent.size;
    expected.nBlockUse = (int)(((unsigned)actual->nBlockUse & 0xFFFF0000) | block->record.type);
    expected.lRequest = (long)block->record.number;
    if (!dh_is_freed(block->record))
        expected.nFreeStack = 0;
    if (memcmp(&expected, actual, sizeof expected) == 0)
        expected.nChecksum = dh_checksum(&expected, block->extent.data - DH_HEADER_SIZE);
    memset(expected.gap, DH_FILL_GUARD, sizeof expected.gap);
    return expected;
}

static void examine_front(struct dh_heap *heap, const struct dh_block *block,
                          struct dh_block_damage *damage_found)
{
    _CrtMemBlockHeader header = dh_block_header(heap, block);
    _CrtMemBlockHeader expected = expected_header(block, &header);
    for (int i = 0; i < DH_HEADER_SIZE; i++)
        if (((const uint8_t *)&header)[i] != ((const uint8_t *)&expected)[i])
            extend(&damage_found->front, i - DH_HEADER_SIZE);
    damage_found->gap_hit = !dh_gap_is_intact(&header);
    damage_found->size_hit =
        header.nDataSize != expected.nDataSize || header.nAllocStack != expected.nAllocStack;
    if (!damage_found->front.length || damage_found->gap_hit)
        return;
    bool only_checksum = damage_found->front.offset >= -8;
    if (only_checksum && heap->is_changing) {
        damage_found->front.length = 0; /* stopped between the update of a link and that of the checksum */
        return;
    }
    int64_t link_offset = 0;
    damage_found->detail = judge_links(heap, block, &link_offset);
    if (damage_found->detail)
        damage_found->front = (struct dh_bad_range){link_offset, sizeof(void *), false};
    else if (!only_checksum || header.szFileName || header.nLine || dh_is_freed(block->record))
        damage_found->detail = DH_HEADER_FIELDS;
}

static bool ends_at(struct dh_bad_range bad_range, uint64_t offset)
{
    return bad_range.length && (uint64_t)bad_range.offset + bad_range.length == offset;
}

bool dh_check_block(struct dh_heap *heap, const struct dh_block *block, struct dh_block_damage *damage_found)
{
    struct dh_extent extent = block->extent;
    *damage_found = (struct dh_block_damage){0};
    examine_front(heap, block, damage_found);
    damage_found->header_offset = find_stain_in_lead(heap, block);
    if (block->record.decommitted)
        damage_found->fill = find_stain_in_edges(heap, block);
    else if (block->record.state == DH_QUARANTINED)
        damage_found->fill = find_bad_range(heap, block, 0, dh_quarantine_fill_length(extent), DH_FILL_FREED);
    else
        damage_found->right_redzone =
            find_bad_range(heap, block, extent.size, extent.right_redzone, DH_FILL_GUARD);
    if (block->record.state == DH_DELAYED)
        damage_found->fill = find_bad_range(heap, block, 0, extent.size, DH_FILL_FREED);
    uint64_t end = extent.size + extent.right_redzone;
    damage_found->reaches_slot_end =
        ends_at(damage_found->right_redzone, end) || ends_at(damage_found->fill, end);
    return damage_found->header_offset.length || damage_found->front.length || damage_found->fill.length ||
           damage_found->right_redzone.length;
}
