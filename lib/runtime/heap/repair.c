#include "runtime/heap/repair.h"

#include "inspect/block_check.h"
#include "runtime/heap/list.h"
#include "runtime/heap/thread_heap.h"
#include "runtime/heap/watched_pages.h"

struct dh_slot_meta *dh_meta_of(const struct dh_block *block)
{
    return (struct dh_slot_meta *)block->view->span.records + (block->index - block->view->first_index);
}

/* Returns whether the block's links are still to be mended. */
static bool mend_header(struct dh_heap *heap, const struct dh_block *block,
                        const struct dh_block_damage *damage_found)
{
    dh_header *header = dh_header_of((void *)block->extent.data);
    memset(header->gap, DH_FILL_GUARD, sizeof header->gap);
    if (dh_header_is_intact(header, (uint64_t)header, block->meta))
        return false;
    bool links_are_sound = dh_links_are_intact(heap, block);
    if (damage_found->hits_size || !damage_found->hits_gap ||
        (header->nBlockUse & 0xFFFF) != block->meta.type) {
        header->szFileName = NULL;
        header->nLine = 0;
        header->nBlockUse = block->meta.type;
        header->nFreeStack = 0;
    }
    header->nAllocStack = block->meta.stack;
    header->nDataSize = block->extent.size;
    header->lRequest = (long)block->meta.number;
    dh_update_checksum(header);
    return !links_are_sound;
}

static bool mend_block(struct dh_heap *heap, const struct dh_block *block)
{
    struct dh_block_damage damage_found;
    if (!dh_block_has_bytes(block) || block->meta.in_transition ||
        !dh_check_block(heap, block, &damage_found))
        return false;
    char *data = (char *)block->extent.data;
    struct dh_slot_ref place;
    if (dh_locate(data, &place) && place.span->watched)
        dh_watch_disarm(place.span);
    memset(data + damage_found.left_redzone.offset, DH_FILL_GUARD, damage_found.left_redzone.length);
    memset(data + damage_found.fill.offset, DH_FILL_FREED, damage_found.fill.length);
    memset(data + damage_found.right_redzone.offset, DH_FILL_GUARD, damage_found.right_redzone.length);
    dh_meta_of(block)->damage_reported = dh_meta_of(block)->write_reported = false;
    return mend_header(heap, block, &damage_found);
}

static void link_last(dh_header **last, dh_header *header)
{
    dh_set_next(*last, header);
    dh_set_prev(header, *last);
    *last = header;
}

static void relink(struct dh_heap *heap)
{
    dh_pairs list = dh_heap_list(heap, 0, NULL, NULL);
    dh_header *last = NULL;
    for (size_t i = dh_heap_descriptor.thread_heap_count + 1; i--;) {
        const struct dh_thread_heap *thread_heap = dh_thread_heap_at(i);
        if (thread_heap->head)
            link_last(&last, thread_heap->head);
        DH_EACH(pair, &list) {
            struct dh_slot_ref place;
            void *data = (void *)dh_heap_block(heap, pair->value).extent.data;
            if (dh_locate(data, &place) && dh_thread_heap_of(place.span) == thread_heap)
                link_last(&last, dh_header_of(data));
        }
        if (thread_heap->tail)
            link_last(&last, thread_heap->tail);
    }
    link_last(&last, NULL);
}

void dh_repair(struct dh_heap *heap, const dh_damages *damages)
{
    bool needs_links = false;
    DH_EACH(damage, damages) {
        needs_links |= !damage->block.view;
        if (damage->block.view && !damage->block.meta.damage_reported)
            continue; /* it is new since the report */
        for (uint64_t at = damage->start; at < damage->end;) {
            struct dh_block block;
            bool found = dh_heap_find(heap, at, &block);
            needs_links |= found && mend_block(heap, &block);
            at = found ? block.slot + block.view->span.slot_size : at + DH_ALIGNMENT;
        }
    }
    if (needs_links)
        relink(heap);
}
