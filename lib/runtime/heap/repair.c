#include "runtime/heap/repair.h"

#include "inspect/block_check.h"
#include "runtime/heap/header.h"
#include "runtime/heap/protection.h"

struct dh_slot_meta *dh_meta_of(const struct dh_block *block)
{
    return (struct dh_slot_meta *)block->view->span.metadata + (block->index - block->view->first_index);
}

/* Returns whether the block's links still need repair. */
static bool repair_header(struct dh_heap *heap, const struct dh_block *block,
                          const struct dh_block_damage *found_damage)
{
    dh_header *header = dh_header_of((void *)block->extent.data);
    memset(header->gap, DH_FILL_GUARD, sizeof header->gap);
    if (dh_header_is_intact(header, (uint64_t)header, block->meta))
        return false;
    bool links_are_intact = dh_links_are_intact(heap, block);
    if (found_damage->hits_size || !found_damage->hits_gap ||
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
    return !links_are_intact;
}

static bool repair_block(struct dh_heap *heap, const struct dh_block *block)
{
    struct dh_block_damage found_damage;
    if (!dh_block_has_bytes(block) || block->meta.in_transition ||
        !dh_check_block(heap, block, &found_damage))
        return false;
    char *data = (char *)block->extent.data;
    struct dh_slot_ref slot;
    if (dh_locate(data, &slot))
        dh_watch_disarm(slot);
    dh_write_redzone(data + found_damage.left_redzone.offset, found_damage.left_redzone.length);
    memset(data + found_damage.fill.offset, DH_FILL_FREED, found_damage.fill.length);
    dh_write_redzone(data + found_damage.right_redzone.offset, found_damage.right_redzone.length);
    dh_meta_of(block)->damage_reported = dh_meta_of(block)->write_reported = false;
    return repair_header(heap, block, &found_damage);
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
            struct dh_slot_ref slot;
            void *data = (void *)dh_heap_block(heap, pair->value).extent.data;
            if (dh_locate(data, &slot) && dh_thread_heap_of(slot.span) == thread_heap)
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
            continue; /* not reported yet */
        for (uint64_t at = damage->start; at < damage->end;) {
            struct dh_block block;
            bool found = dh_heap_find(heap, at, &block);
            needs_links |= found && repair_block(heap, &block);
            at = found ? block.slot + block.view->span.slot_size : at + DH_ALIGNMENT;
        }
    }
    if (needs_links)
        relink(heap);
}
