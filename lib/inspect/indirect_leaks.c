#include "inspect/indirect_leaks.h"

#include "inspect/pointers.h"

enum { MEMBERS_KEPT = 4 };

#define NO_STEP SIZE_MAX

struct search {
    struct dh_scan scan;
    bool *is_indirect;
    struct dh_block root;
    dh_pairs queue; /* a block's index, and the place in the queue of its holder */
    size_t current;
    size_t closing; /* the place of the first block that points back to the root */
};

/* The head of an empty list points to itself twice. */
static bool is_empty_list(struct dh_heap *heap, const struct dh_block *block)
{
    uint64_t links[2];
    return block->extent.size >= sizeof links &&
           dh_read(heap->reader, block->extent.data, links, sizeof links) && links[0] == block->extent.data &&
           links[1] == block->extent.data;
}

/* Only a pointer to the start owns a block: the nodes of a container point into the object that it is in. */
static void on_pointer(struct dh_scan *scan, const struct dh_reference *holder, const struct dh_block *block)
{
    struct search *search = (struct search *)scan;
    if (search->is_indirect[block->index])
        DH_PUSH(scan->heap->arena, &search->queue) = (struct dh_pair){block->index, search->current};
    search->is_indirect[block->index] = false;
    if (holder->value == search->root.extent.data && (search->closing == NO_STEP || !search->closing) &&
        (search->current || !is_empty_list(scan->heap, block)))
        search->closing = search->current;
}

static void describe_cycle(const struct search *search, struct dh_trace_cache *traces,
                           struct dh_block_group *group)
{
    struct dh_heap *heap = search->scan.heap;
    DH_ARRAY(uint64_t) members = {0};
    for (size_t at = search->closing; at != NO_STEP; at = search->queue.items[at].value)
        DH_PUSH(heap->arena, &members) = search->queue.items[at].key;
    group->cycle_length = members.count;
    while (members.count && group->cycle.count < MEMBERS_KEPT) {
        struct dh_block member = dh_heap_block(heap, members.items[--members.count]);
        DH_PUSH(heap->arena, &group->cycle) = dh_describe_block(heap, traces, &member);
    }
}

static void follow(struct search *search, const struct dh_grouping *all, struct dh_block_group *group,
                   struct dh_grouping *held)
{
    search->queue.count = 0;
    search->closing = NO_STEP;
    DH_PUSH(all->heap->arena, &search->queue) = (struct dh_pair){search->root.index, NO_STEP};
    for (search->current = 0; search->current < search->queue.count; search->current++) {
        struct dh_block block = dh_heap_block(all->heap, search->queue.items[search->current].key);
        dh_scan_block(&search->scan, &block);
        if (!search->current)
            continue;
        dh_group_add(held, &block, DH_INDIRECT);
        dh_group_of(all, &block, DH_INDIRECT)->attributed_blocks++;
        group->indirect_total.blocks++;
        group->indirect_total.bytes += block.extent.size;
    }
}

/* NOLINTNEXTLINE(readability-non-const-parameter): written through the search */
void dh_attribute_indirect(struct dh_grouping *grouping, struct dh_trace_cache *traces, const dh_pairs *roots,
                           bool *is_indirect)
{
    struct dh_heap *heap = grouping->heap;
    struct search search = {.scan = {heap, on_pointer, false}, .is_indirect = is_indirect};
    struct dh_map held_by_group = {0};
    DH_EACH(root, roots) {
        search.root = dh_heap_block(heap, root->value);
        struct dh_block_group *group = dh_group_of(grouping, &search.root, DH_LOST);
        void **held = dh_map_at(heap->arena, &held_by_group, (uintptr_t)group);
        if (!*held)
            (*(struct dh_grouping **)held = DH_ARENA_NEW(heap->arena, struct dh_grouping))->heap = heap;
        follow(&search, grouping, group, *held);
        if (search.closing != NO_STEP && !group->cycle_length)
            describe_cycle(&search, traces, group);
    }
    DH_EACH(group, &grouping->groups) {
        struct dh_grouping *held = dh_map_get(&held_by_group, (uintptr_t)*group);
        dh_block_groups indirect = held ? dh_finish_groups(held, traces) : (dh_block_groups){0};
        (*group)->indirect.items = indirect.items;
        (*group)->indirect.count = indirect.count;
    }
}
