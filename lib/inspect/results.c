#include "inspect/results.h"

/* Whether `address` was in a module that was unloaded after block `number` was allocated. Another module may
 * be mapped there now, so being readable proves nothing. */
static bool was_in_closed_module(struct dh_trace_cache *traces, uint64_t address, uint64_t number)
{
    uint64_t count = dh_min(traces->descriptor->module_count, DH_MAX_MODULES - 1);
    for (uint64_t index = 1; index <= count; index++) {
        const struct dh_module_view *view = dh_module_of(traces, index);
        if (view && view->module.unloaded_at > number && address >= view->module.start &&
            address < view->module.end)
            return true;
    }
    return false;
}

static const char *read_file_name(struct dh_heap *heap, struct dh_trace_cache *traces,
                                  const _CrtMemBlockHeader *header)
{
    uint64_t address = (uint64_t)header->szFileName;
    if (!address || was_in_closed_module(traces, address, (uint64_t)header->lRequest))
        return NULL;
    return dh_read_string(heap->reader, heap->arena, address);
}

static uint32_t guarded_free_stack(struct dh_heap *heap, const struct dh_block *block)
{
    uint32_t id;
    uint64_t address = block->view->span.freed_stacks + (block->index - block->view->first_index) * sizeof id;
    return dh_read(heap->reader, address, &id, sizeof id) ? id : 0;
}

/* A free slot keeps its old header until it is reused. A short underflow breaks the checksum, but leaves the
 * fields that we need intact. */
static bool read_usable_header(struct dh_heap *heap, const struct dh_block *block, _CrtMemBlockHeader *header)
{
    uint64_t address = block->extent.data - DH_HEADER_SIZE;
    if (dh_block_has_bytes(block))
        *header = dh_block_header(heap, block);
    else if (block->view->span.kind == DH_SPAN_GUARDED ||
             !dh_read(heap->reader, address, header, sizeof *header))
        return false;
    if (dh_header_is_intact(header, address, block->meta))
        return true;
    header->lRequest = (long)block->meta.number;
    return !dh_gap_is_intact(header) && header->nDataSize == block->extent.size &&
           header->nAllocStack == block->meta.stack && (header->nBlockUse & 0xFFFF) == block->meta.type;
}

struct dh_block_info dh_describe_block(struct dh_heap *heap, struct dh_trace_cache *traces,
                                       const struct dh_block *block)
{
    struct dh_block_info info = {
        .address = block->extent.data,
        .size = block->extent.size,
        .meta = block->meta,
        .allocated = dh_trace_of(traces, block->meta.stack),
    };
    _CrtMemBlockHeader header;
    uint32_t free_stack = 0;
    if (read_usable_header(heap, block, &header)) {
        info.subtype = (int)((unsigned)header.nBlockUse >> 16);
        info.has_location = header.szFileName != NULL;
        info.file = read_file_name(heap, traces, &header);
        info.line = header.nLine;
        free_stack = header.nFreeStack;
    } else if (block->view->span.kind == DH_SPAN_GUARDED) {
        free_stack = guarded_free_stack(heap, block);
    }
    if (dh_is_freed(block->meta))
        info.freed = dh_trace_of(traces, free_stack);
    return info;
}

void dh_count_coverage(const struct dh_heap *heap, struct dh_report *report)
{
    report->allocated_blocks =
        heap->next_number - heap->skipped_numbers - dh_max(heap->descriptor->inherited_below, 1);
    report->guarded_blocks = heap->descriptor->guarded_blocks;
}

dh_block_info_list dh_blocks_shown(struct dh_arena *arena, const dh_block_groups *groups)
{
    dh_block_info_list list = {0};
    DH_EACH(group, groups) {
        DH_PUSH(arena, &list) = &group->first;
        DH_EACH(indirect, &group->indirect)
            DH_PUSH(arena, &list) = &indirect->first;
        DH_EACH(member, &group->cycle)
            DH_PUSH(arena, &list) = member;
    }
    return list;
}
