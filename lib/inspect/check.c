/* One pass by address. A write that runs off the end of a slot stains the blocks after it; those are counted
 * as victims of the first, not reported themselves. */
#include "inspect/check.h"

#include "inspect/block_check.h"

struct pass {
    struct dh_heap *heap;
    dh_damages *damages;
    bool spilling; /* the last damage reaches the end of its last slot */
    /* The oldest sound block since then. A newer one may have been made after the write, over its traces. */
    uint64_t oldest_intact;
};

static uint64_t slot_end(const struct dh_block *block)
{
    return block->slot + block->view->span.slot_size;
}

static void add_damage(struct pass *pass, const struct dh_block *block, enum dh_error_kind kind,
                       struct dh_bad_range bad_range, enum dh_detail detail)
{
    if (bad_range.length)
        DH_PUSH(pass->heap->arena, pass->damages) =
            (struct dh_damage){kind, detail,      *block,          bad_range.offset,   bad_range.length,
                               0,    block->slot, slot_end(block), bad_range.is_sparse};
}

static uint8_t byte_at(struct pass *pass, const struct dh_block *block, int64_t offset)
{
    return *dh_heap_bytes(pass->heap, block->view, block->extent.data + (uint64_t)offset, 1);
}

/* The block's own pages may be inaccessible. */
static uint8_t own_byte_at(struct pass *pass, const struct dh_block *block, uint64_t offset)
{
    return *dh_heap_bytes_safely(pass->heap, block->extent.data + offset, 1);
}

/* Both guards between two neighbours are stained, and either block could have done it. */
static bool is_underflow_of_next(struct pass *pass, const struct dh_damage *below,
                                 const struct dh_block *above)
{
    const struct dh_block *lower = &below->block;
    if (below->victims || slot_end(lower) != above->slot || !lower->extent.size || !above->extent.size)
        return false;
    uint8_t value = byte_at(pass, above, -1);
    if (own_byte_at(pass, above, 0) == value)
        return false;
    if (below->offset > (int64_t)lower->extent.size)
        return true;
    /* A run of one value that ends exactly at the upper block and starts in the middle of the lower. */
    return own_byte_at(pass, lower, lower->extent.size - 1) == value && own_byte_at(pass, lower, 0) != value;
}

/* The links and the checksum change whenever a neighbour on the list comes or goes, damaged or not. */
static bool may_be_rewritten(int64_t offset)
{
    uint64_t in_header = (uint64_t)(offset + DH_HEADER_SIZE);
    return in_header < offsetof(_CrtMemBlockHeader, szFileName) ||
           in_header - offsetof(_CrtMemBlockHeader, nChecksum) < sizeof(unsigned);
}

/* An underflow that passed the header stained more than the record can show. */
static struct dh_bad_range extend_underflow(struct pass *pass, const struct dh_block *block,
                                            struct dh_bad_range bad_range)
{
    uint8_t value = byte_at(pass, block, -1);
    int64_t floor = -(int64_t)dh_min(block->extent.data - block->view->span.base, DH_DAMAGE_REACH);
    for (int64_t offset = -1; offset >= floor; offset--) {
        bool is_stained = byte_at(pass, block, offset) == value;
        if (!is_stained && !may_be_rewritten(offset))
            break;
        if (is_stained && offset < bad_range.offset)
            bad_range = (struct dh_bad_range){offset, (uint64_t)-offset, false};
    }
    return bad_range;
}

static bool may_be_victim(const struct pass *pass, const struct dh_block *block,
                          const struct dh_block_damage *damage_found)
{
    if (!pass->spilling || !damage_found->front.length || (damage_found->gap_hit && !damage_found->size_hit))
        return false;
    const struct dh_damage *last = &pass->damages->items[pass->damages->count - 1];
    return block->record.number < pass->oldest_intact && block->slot - last->end < DH_DAMAGE_REACH;
}

static void add_victim(struct dh_damage *damage, const struct dh_block *victim,
                       const struct dh_block_damage *damage_found)
{
    struct dh_bad_range last = damage_found->right_redzone.length ? damage_found->right_redzone
                               : damage_found->fill.length        ? damage_found->fill
                                                                  : damage_found->front;
    uint64_t stain_end = victim->extent.data + (uint64_t)last.offset + last.length;
    damage->length = stain_end - (damage->block.extent.data + (uint64_t)damage->offset);
    damage->end = slot_end(victim);
    damage->victims++;
}

static void add_front_damage(struct pass *pass, const struct dh_block *block,
                             const struct dh_block_damage *damage_found)
{
    enum dh_error_kind kind = block->record.state == DH_QUARANTINED ? DH_USE_AFTER_FREE : DH_UNDERFLOW;
    if (damage_found->detail)
        add_damage(pass, block, DH_DAMAGED_HEADER, damage_found->front, damage_found->detail);
    else if (damage_found->gap_hit && damage_found->size_hit)
        add_damage(pass, block, kind, extend_underflow(pass, block, damage_found->front), DH_NO_DETAIL);
    else
        add_damage(pass, block, kind,
                   damage_found->front.length ? damage_found->front : damage_found->header_offset,
                   DH_NO_DETAIL);
}

static void attribute(struct pass *pass, const struct dh_block *block,
                      const struct dh_block_damage *damage_found)
{
    dh_damages *damages = pass->damages;
    if (may_be_victim(pass, block, damage_found)) {
        struct dh_damage *last = &damages->items[damages->count - 1];
        if (!damage_found->gap_hit || !is_underflow_of_next(pass, last, block)) {
            add_victim(last, block, damage_found);
            return;
        }
        uint64_t start = last->start;
        damages->count--;
        add_front_damage(pass, block, damage_found);
        damages->items[damages->count - 1].start = start;
        damages->items[damages->count - 1].victims = 1;
    } else {
        add_front_damage(pass, block, damage_found);
    }
    add_damage(pass, block, DH_USE_AFTER_FREE, damage_found->fill, DH_NO_DETAIL);
    add_damage(pass, block, DH_OVERFLOW, damage_found->right_redzone, DH_NO_DETAIL);
}

static void check_closely(struct pass *pass, const struct dh_block *block)
{
    struct dh_block_damage damage_found;
    if (!dh_check_block(pass->heap, block, &damage_found))
        return;
    attribute(pass, block, &damage_found);
    pass->spilling = damage_found.reaches_slot_end;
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
        if (!dh_span_block(view, slot, &block) || !dh_block_has_bytes(&block) || block.record.in_transition)
            continue;
        checked++;
        const uint8_t *data = is_slab ? bytes + (block.extent.data - view->span.base) : NULL;
        __builtin_prefetch((const void *)((uintptr_t)data + PREFETCH_AHEAD));
        if (!data || !dh_block_is_intact(data, block.extent, block.record)) {
            struct dh_block suspect = block; /* leaves `block` in registers */
            check_closely(pass, &suspect);
        } else if (pass->spilling) {
            pass->oldest_intact = dh_min(pass->oldest_intact, block.record.number);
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

static bool list_end_is_sound(struct dh_heap *heap, uint64_t variable, bool newest)
{
    uint64_t address = dh_heap_variable(heap, variable, sizeof address);
    struct dh_block block;
    if (!address)
        return dh_heap_list(heap, 0, NULL, NULL).count == 0;
    if (!dh_heap_find(heap, address, &block) ||
        !(dh_is_listed(block.record) || dh_may_be_sentinel(heap, block.record)))
        return false;
    _CrtMemBlockHeader header = dh_block_header(heap, &block);
    return !dh_header_is_intact(&header, block.extent.data - DH_HEADER_SIZE, block.record) ||
           !(newest ? header.pBlockHeaderPrev : header.pBlockHeaderNext);
}

uint64_t dh_check_heap(struct dh_heap *heap, dh_damages *damages)
{
    uint64_t checked = dh_check_range(heap, 0, UINT64_MAX, damages);
    const struct dh_descriptor *descriptor = heap->descriptor;
    if (!heap->is_changing && !(list_end_is_sound(heap, descriptor->first_block, true) &&
                                list_end_is_sound(heap, descriptor->last_block, false)))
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
        .kind = dh_is_freed(block->record) ? DH_USE_AFTER_FREE
                : offset < 0               ? DH_UNDERFLOW
                                           : DH_OVERFLOW,
        .block = dh_describe_block(heap, traces, block),
        .has_offset = true,
        .offset = offset,
        .address = address,
        .exact = true,
        .count = 1,
    };
}
