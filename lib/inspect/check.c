/* One pass over the heap in address order. A write that runs off the end of a slot damages the blocks after
 * it. Those are counted as victims of the first block, and are not reported separately. */
#include "inspect/check.h"

#include "inspect/block_check.h"

struct pass {
    struct dh_heap *heap;
    dh_damages *damages;
    bool reaches_slot_end; /* the last damage reaches the end of its last slot */
    /* The lowest number among the intact blocks since that damage. A long overflow may have run through a
     * slot that was reused afterwards, but it cannot have skipped a block that is older than its victim. */
    uint64_t oldest_intact;
};

static uint64_t slot_end(const struct dh_block *block)
{
    return block->slot + block->view->span.slot_size;
}

static void add_damage(struct pass *pass, const struct dh_block *block, enum dh_error_kind kind,
                       struct dh_bad_range range, enum dh_detail detail)
{
    if (range.length)
        DH_PUSH(pass->heap->arena, pass->damages) =
            (struct dh_damage){kind, detail,      *block,          range.offset,    range.length,
                               0,    block->slot, slot_end(block), range.is_sparse, false};
}

static uint8_t byte_at(struct pass *pass, const struct dh_block *block, int64_t offset)
{
    return *dh_heap_bytes(pass->heap, block->view, block->extent.data + (uint64_t)offset, 1);
}

/* The program may have protected the pages of its block. */
static uint8_t data_byte_at(struct pass *pass, const struct dh_block *block, uint64_t offset)
{
    return *dh_heap_bytes_safely(pass->heap, block->extent.data + offset, 1);
}

/* The redzones between two adjacent blocks are overwritten. Decides whether that is an underflow of the upper
 * block, rather than an overflow of the lower one. */
static bool is_underflow_of_next(struct pass *pass, const struct dh_damage *below,
                                 const struct dh_block *above)
{
    const struct dh_block *lower = &below->block;
    if (below->victims || slot_end(lower) != above->slot || !lower->extent.size || !above->extent.size)
        return false;
    uint8_t value = byte_at(pass, above, -1);
    if (data_byte_at(pass, above, 0) == value)
        return false;
    if (below->offset > (int64_t)lower->extent.size)
        return true;
    /* A run of one value that ends exactly at the upper block and starts in the middle of the lower. */
    return data_byte_at(pass, lower, lower->extent.size - 1) == value &&
           data_byte_at(pass, lower, 0) != value;
}

/* The links and the checksum change whenever a neighbour on the list comes or goes, damaged or not. */
static bool may_be_rewritten(int64_t offset)
{
    uint64_t in_header = (uint64_t)(offset + DH_HEADER_SIZE);
    return in_header < offsetof(_CrtMemBlockHeader, szFileName) ||
           in_header - offsetof(_CrtMemBlockHeader, nChecksum) < sizeof(unsigned);
}

/* The slot metadata only shows damage to some header fields. This follows the run of the written byte value
 * further down, to find where the underflow really starts. */
static struct dh_bad_range extend_underflow(struct pass *pass, const struct dh_block *block,
                                            struct dh_bad_range range)
{
    uint8_t value = byte_at(pass, block, -1);
    int64_t floor = -(int64_t)dh_min(block->extent.data - block->view->span.base, DH_DAMAGE_REACH);
    for (int64_t offset = -1; offset >= floor; offset--) {
        bool is_overwritten = byte_at(pass, block, offset) == value;
        if (!is_overwritten && !may_be_rewritten(offset))
            break;
        if (is_overwritten && offset < range.offset)
            range = (struct dh_bad_range){offset, (uint64_t)-offset, false};
    }
    return range;
}

static bool may_be_victim(const struct pass *pass, const struct dh_block *block,
                          const struct dh_block_damage *state)
{
    if (!pass->reaches_slot_end || !state->header.length || (state->hits_gap && !state->hits_size))
        return false;
    const struct dh_damage *last = &pass->damages->items[pass->damages->count - 1];
    return block->meta.number < pass->oldest_intact && block->slot - last->end < DH_DAMAGE_REACH;
}

static void add_victim(struct dh_damage *damage, const struct dh_block *victim,
                       const struct dh_block_damage *state)
{
    struct dh_bad_range last = state->right_redzone.length ? state->right_redzone
                               : state->fill.length        ? state->fill
                                                           : state->header;
    uint64_t damage_end = victim->extent.data + (uint64_t)last.offset + last.length;
    damage->length = damage_end - (damage->block.extent.data + (uint64_t)damage->offset);
    damage->end = slot_end(victim);
    damage->victims++;
    /* A write that has passed the header may end anywhere in the data. */
    damage->may_be_longer = state->reaches_slot_end || damage_end == victim->extent.data;
}

static void add_header_damage(struct pass *pass, const struct dh_block *block,
                              const struct dh_block_damage *state)
{
    enum dh_error_kind kind = block->meta.state == DH_QUARANTINED ? DH_USE_AFTER_FREE : DH_UNDERFLOW;
    if (state->detail)
        add_damage(pass, block, DH_DAMAGED_HEADER, state->header, state->detail);
    else if (state->hits_gap && state->hits_size)
        add_damage(pass, block, kind, extend_underflow(pass, block, state->header), DH_NO_DETAIL);
    else
        add_damage(pass, block, kind, state->header.length ? state->header : state->left_redzone,
                   DH_NO_DETAIL);
}

/* Adds a block's damage to the list, or counts the block as a victim of the previous damage. */
static void attribute(struct pass *pass, const struct dh_block *block, const struct dh_block_damage *state)
{
    dh_damages *damages = pass->damages;
    if (may_be_victim(pass, block, state)) {
        struct dh_damage *last = &damages->items[damages->count - 1];
        if (!state->hits_gap || !is_underflow_of_next(pass, last, block)) {
            add_victim(last, block, state);
            return;
        }
        uint64_t start = last->start;
        damages->count--;
        add_header_damage(pass, block, state);
        damages->items[damages->count - 1].start = start;
        damages->items[damages->count - 1].victims = 1;
    } else {
        add_header_damage(pass, block, state);
    }
    add_damage(pass, block, DH_USE_AFTER_FREE, state->fill, DH_NO_DETAIL);
    add_damage(pass, block, DH_OVERFLOW, state->right_redzone, DH_NO_DETAIL);
    if (state->reaches_slot_end)
        damages->items[damages->count - 1].may_be_longer = true;
}

static void check_in_detail(struct pass *pass, const struct dh_block *block)
{
    struct dh_block_damage state;
    if (!dh_check_block(pass->heap, block, &state))
        return;
    attribute(pass, block, &state);
    pass->reaches_slot_end = state.reaches_slot_end;
    pass->oldest_intact = UINT64_MAX;
}

static uint64_t check_span(struct pass *pass, struct dh_span_view *view, uint64_t start, uint64_t end)
{
    enum { PREFETCH_AHEAD = 2048 };
    bool is_slab = view->span.kind == DH_SPAN_SLAB;
    const uint8_t *bytes = is_slab ? dh_heap_slab_once(pass->heap, view) : NULL;
    uint64_t checked = 0;
    uint64_t last = (end - 1 - view->span.base) / view->span.slot_size;
    for (uint64_t slot = (start - view->span.base) / view->span.slot_size; slot <= last; slot++) {
        struct dh_block block;
        if (!dh_span_block(view, slot, &block) || !dh_block_has_bytes(&block) || block.meta.in_transition ||
            block.meta.number < pass->heap->checked_from)
            continue;
        checked++;
        const uint8_t *data = is_slab ? bytes + (block.extent.data - view->span.base) : NULL;
        __builtin_prefetch((const void *)((uintptr_t)data + PREFETCH_AHEAD));
        if (!data || !dh_block_is_intact(data, block.extent, block.meta)) {
            struct dh_block suspect = block; /* a copy, so that `block` can stay in registers */
            check_in_detail(pass, &suspect);
        } else if (pass->reaches_slot_end) {
            pass->oldest_intact = dh_min(pass->oldest_intact, block.meta.number);
        }
    }
    return checked;
}

uint64_t dh_check_range(struct dh_heap *heap, uint64_t start, uint64_t end, dh_damages *damages)
{
    struct pass pass = {.heap = heap, .damages = damages};
    uint64_t checked = 0;
    DH_EACH(view, &heap->spans) {
        if (view->end <= start || view->span.base >= end)
            continue;
        dh_progress(heap->arena, "checking blocks", view->first_index, heap->slot_count);
        checked += check_span(&pass, view, dh_max(start, view->span.base), dh_min(end, view->end));
    }
    return checked;
}

static bool list_end_is_intact(struct dh_heap *heap, uint64_t variable, bool newest)
{
    uint64_t address = dh_heap_variable(heap, variable, sizeof address);
    struct dh_block block;
    if (!address)
        return dh_heap_list(heap, 0, NULL, NULL).count == 0;
    if (!dh_heap_find(heap, address, &block) ||
        !(dh_is_listed(block.meta) || dh_may_be_sentinel(heap, block.meta)))
        return false;
    _CrtMemBlockHeader header = dh_block_header(heap, &block);
    return !dh_header_is_intact(&header, block.extent.data - DH_HEADER_SIZE, block.meta) ||
           !(newest ? header.pBlockHeaderPrev : header.pBlockHeaderNext);
}

uint64_t dh_check_heap(struct dh_heap *heap, dh_damages *damages)
{
    uint64_t checked = dh_check_range(heap, 0, UINT64_MAX, damages);
    const struct dh_descriptor *descriptor = heap->descriptor;
    if (!heap->is_changing && !(list_end_is_intact(heap, descriptor->first_block, true) &&
                                list_end_is_intact(heap, descriptor->last_block, false)))
        DH_PUSH(heap->arena, damages) = (struct dh_damage){.kind = DH_DAMAGED_HEADER, .detail = DH_LIST_END};
    return checked;
}

struct dh_error dh_describe_damage(struct dh_heap *heap, struct dh_trace_cache *traces,
                                   const struct dh_damage *damage)
{
    struct dh_error error = {
        .kind = damage->kind,
        .detail = damage->detail,
        .has_offset = damage->block.view != NULL,
        .offset = damage->offset,
        .length = damage->length,
        .is_sparse = damage->is_sparse,
        .may_be_longer = damage->may_be_longer,
        .victims = damage->victims,
        .count = 1,
    };
    if (damage->block.view)
        error.block = dh_describe_block(heap, traces, &damage->block);
    return error;
}

struct dh_error dh_describe_access(struct dh_heap *heap, struct dh_trace_cache *traces,
                                   const struct dh_block *block, uint64_t address)
{
    int64_t offset = (int64_t)(address - block->extent.data);
    return (struct dh_error){
        .kind = dh_kind_of_access(block->meta, block->extent, address),
        .block = dh_describe_block(heap, traces, block),
        .has_offset = true,
        .offset = offset,
        .address = address,
        .exact = true,
        .count = 1,
    };
}
