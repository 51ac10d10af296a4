#include "inspect/block_check.h"

static void extend(struct dh_bad_range *range, int64_t offset)
{
    if (!range->length)
        range->offset = offset;
    range->length = (uint64_t)(offset - range->offset) + 1;
}

static struct dh_bad_range find_bad_range(struct dh_heap *heap, const struct dh_block *block, uint64_t from,
                                          uint64_t length, uint8_t fill)
{
    struct dh_bad_range range = {0};
    for (uint64_t done = 0; done < length; done += DH_WINDOW) {
        size_t count = dh_min(DH_WINDOW, length - done);
        const uint8_t *bytes = dh_heap_bytes(heap, block->view, block->extent.data + from + done, count);
        if (dh_is_filled(bytes, count, fill))
            continue;
        for (size_t i = 0; i < count; i++) {
            if (bytes[i] == fill)
                continue;
            range.is_sparse |= range.length && (uint64_t)range.offset + range.length != from + done + i;
            extend(&range, (int64_t)(from + done + i));
        }
    }
    return range;
}

/* Most pages of a decommitted block went back to the kernel, so only the partial pages at its two ends still
 * have the fill. One range cannot span both, so this returns the first end that is damaged. */
static struct dh_bad_range check_committed_edges(struct dh_heap *heap, const struct dh_block *block)
{
    struct dh_bad_range range = {0};
    for (int is_right = 0; is_right <= 1 && !range.length; is_right++) {
        struct dh_addr_range edge = dh_committed_edge(block->extent, is_right);
        range = find_bad_range(heap, block, edge.start, edge.end - edge.start, DH_FILL_FREED);
    }
    return range;
}

static struct dh_bad_range check_left_redzone(struct dh_heap *heap, const struct dh_block *block)
{
    struct dh_addr_range left_redzone =
        dh_left_redzone(&block->view->span, block->slot, block->extent.data, block->meta.alloc_kind);
    uint64_t length = left_redzone.end - left_redzone.start;
    if (!length ||
        dh_left_redzone_is_intact(dh_heap_bytes(heap, block->view, left_redzone.start, length), length))
        return (struct dh_bad_range){0};
    return find_bad_range(heap, block, left_redzone.start - block->extent.data, length, DH_FILL_GUARD);
}

/* Checks one list link. If the neighbour's own header is damaged, its link back proves nothing, and only the
 * order of the two numbers is checked. */
static enum dh_detail check_link(struct dh_heap *heap, const struct dh_block *block, uint64_t link,
                                 bool older)
{
    uint64_t self = block->extent.data - DH_HEADER_SIZE;
    uint64_t list_end = older ? heap->descriptor->last_block : heap->descriptor->first_block;
    if (!link)
        return dh_heap_variable(heap, list_end, sizeof self) == self ? DH_NO_DETAIL : DH_HEADER_LINK;
    struct dh_block other;
    if (!dh_heap_find(heap, link, &other) || other.extent.data != link + DH_HEADER_SIZE ||
        !(dh_is_listed(other.meta) || dh_may_be_sentinel(heap, other.meta)))
        return DH_HEADER_LINK;
    if (link == self ||
        (!heap->descriptor->thread_heap_count && (other.meta.number < block->meta.number) != older))
        return DH_HEADER_CYCLE;
    _CrtMemBlockHeader header = dh_block_header(heap, &other);
    uint64_t back = (uint64_t)(older ? header.pBlockHeaderPrev : header.pBlockHeaderNext);
    return back == self || !dh_header_is_intact(&header, link, other.meta) ? DH_NO_DETAIL : DH_HEADER_LINK;
}

static enum dh_detail check_links(struct dh_heap *heap, const struct dh_block *block, int64_t *offset)
{
    if (!dh_is_listed(block->meta))
        return DH_NO_DETAIL;
    _CrtMemBlockHeader header = dh_block_header(heap, block);
    enum dh_detail next = check_link(heap, block, (uint64_t)header.pBlockHeaderNext, true);
    *offset = (int64_t)(next ? 0 : offsetof(_CrtMemBlockHeader, pBlockHeaderPrev)) - DH_HEADER_SIZE;
    return next ? next : check_link(heap, block, (uint64_t)header.pBlockHeaderPrev, false);
}

bool dh_links_are_intact(struct dh_heap *heap, const struct dh_block *block)
{
    int64_t offset;
    return check_links(heap, block, &offset) == DH_NO_DETAIL;
}

/* Rebuilds the header from the slot metadata, as far as that is possible. The checksum can only be computed
 * if all other fields are right. */
static _CrtMemBlockHeader expected_header(const struct dh_block *block, const _CrtMemBlockHeader *actual)
{
    _CrtMemBlockHeader expected = *actual;
    expected.nAllocStack = block->meta.stack;
    expected.nDataSize = block->extent.size;
    expected.nBlockUse = (int)(((unsigned)actual->nBlockUse & 0xFFFF0000) | block->meta.type);
    expected.lRequest = (long)block->meta.number;
    if (!dh_is_freed(block->meta))
        expected.nFreeStack = 0;
    if (memcmp(&expected, actual, sizeof expected) == 0)
        expected.nChecksum = dh_checksum(&expected, block->extent.data - DH_HEADER_SIZE);
    memset(expected.gap, DH_FILL_GUARD, sizeof expected.gap);
    return expected;
}

static void check_header(struct dh_heap *heap, const struct dh_block *block, struct dh_block_damage *state)
{
    _CrtMemBlockHeader header = dh_block_header(heap, block);
    _CrtMemBlockHeader expected = expected_header(block, &header);
    for (int i = 0; i < DH_HEADER_SIZE; i++)
        if (((const uint8_t *)&header)[i] != ((const uint8_t *)&expected)[i])
            extend(&state->header, i - DH_HEADER_SIZE);
    state->hits_gap = !dh_gap_is_intact(&header);
    state->hits_size = header.nDataSize != expected.nDataSize || header.nAllocStack != expected.nAllocStack;
    if (!state->header.length || state->hits_gap)
        return;
    bool only_checksum = state->header.offset >= -8;
    if (only_checksum && heap->is_changing) {
        state->header.length = 0; /* stopped between the update of a link and that of the checksum */
        return;
    }
    int64_t link_offset = 0;
    state->detail = check_links(heap, block, &link_offset);
    if (state->detail)
        state->header = (struct dh_bad_range){link_offset, sizeof(void *), false};
    else if (!only_checksum || header.szFileName || header.nLine || dh_is_freed(block->meta))
        state->detail = DH_HEADER_FIELDS;
}

static bool ends_at(struct dh_bad_range range, uint64_t offset)
{
    return range.length && (uint64_t)range.offset + range.length == offset;
}

bool dh_check_block(struct dh_heap *heap, const struct dh_block *block, struct dh_block_damage *state)
{
    struct dh_extent extent = block->extent;
    *state = (struct dh_block_damage){0};
    check_header(heap, block, state);
    state->left_redzone = check_left_redzone(heap, block);
    if (block->meta.decommitted)
        state->fill = check_committed_edges(heap, block);
    else if (block->meta.state == DH_QUARANTINED)
        state->fill = find_bad_range(heap, block, 0, dh_quarantine_fill_length(extent), DH_FILL_FREED);
    else
        state->right_redzone = find_bad_range(heap, block, extent.size, extent.right_redzone, DH_FILL_GUARD);
    if (block->meta.state == DH_DELAYED)
        state->fill = find_bad_range(heap, block, 0, extent.size, DH_FILL_FREED);
    uint64_t end = extent.size + extent.right_redzone;
    state->reaches_slot_end = ends_at(state->right_redzone, end) || ends_at(state->fill, end);
    return state->left_redzone.length || state->header.length || state->fill.length ||
           state->right_redzone.length;
}
