/* Mark and sweep in four steps: mark what the roots reach; sort the other blocks into direct and indirect
 * leaks; apply the suppressions; and group the blocks, with each indirect leak under one direct leak. */
#include "inspect/leaks.h"

#include "inspect/graph.h"
#include "inspect/groups.h"

#include <crtdbg.h>

enum { CYCLE_MEMBERS_KEPT = 4 };

/* LOST, INDIRECT and REACHABLE are the values of enum dh_leak_kind, plus one. UNATTRIBUTED is an indirect
 * leak that is to be reported, and is not yet counted under a direct one. */
enum mark { UNSEEN, LOST, INDIRECT, REACHABLE, SUPPRESSED, UNATTRIBUTED };

#define NO_BLOCK UINT64_MAX

struct marker {
    struct dh_graph_walk walk;
    struct dh_trace_cache *traces;
    const struct dh_leak_query *query;
    uint8_t *marks;        /* by dh_block.index */
    enum mark mark;        /* what newly reached blocks get */
    uint64_t current_leak; /* where this walk started; a cycle back to it must not make it indirect */
};

static bool mark_block(struct dh_graph_walk *walk, const struct dh_reference *reference,
                       const struct dh_block *block)
{
    (void)reference;
    struct marker *marker = (struct marker *)walk;
    uint8_t *mark = &marker->marks[block->index];
    if (*mark == LOST && block->index != marker->current_leak)
        *mark = INDIRECT; /* an earlier walk has already marked what it points to */
    if (*mark != UNSEEN)
        return false;
    *mark = (uint8_t)marker->mark;
    return true;
}

static void mark_reachable(struct marker *marker, struct dh_report *report)
{
    struct dh_heap *heap = marker->walk.heap;
    const struct dh_roots *roots = dh_roots_find(heap);
    if (roots->missing_bytes)
        DH_PUSH(heap->arena, &report->unchecked) =
            (struct dh_unchecked){DH_UNCHECKED_IN_CORE, .count = roots->missing_bytes};
    marker->mark = REACHABLE;
    dh_walk_roots(&marker->walk, roots);
}

/* A leak is indirect if another leaked block points to it. In a cycle, the oldest block is the direct leak.
 */
static void mark_lost(struct marker *marker)
{
    struct dh_heap *heap = marker->walk.heap;
    dh_pairs unseen = {0};
    struct dh_block block;
    DH_EACH_BLOCK(block, heap)
        if (block.meta.state == DH_LIVE && marker->marks[block.index] == UNSEEN)
            DH_PUSH(heap->arena, &unseen) = (struct dh_pair){block.meta.number, block.index};
    dh_sort_pairs(heap->arena, &unseen);
    marker->mark = INDIRECT;
    DH_EACH(pair, &unseen) {
        if (marker->marks[pair->value] != UNSEEN)
            continue;
        marker->marks[marker->current_leak = pair->value] = LOST;
        block = dh_heap_block(heap, pair->value);
        dh_walk_from(&marker->walk, &block);
    }
}

/* Whether the block is in the report's totals. */
static bool is_counted(const struct marker *marker, const struct dh_block *block)
{
    if (block->meta.state != DH_LIVE || block->meta.type == DH_TYPE_IGNORE)
        return false;
    return marker->marks[block->index] != REACHABLE || block->meta.type != DH_TYPE_CRT ||
           (marker->walk.heap->flags & _CRTDBG_CHECK_CRT_DF) ||
           dh_stack_origin(marker->traces, block->meta.stack) == DH_ORIGIN_STREAM;
}

/* Whether the block is also in the report's list, if it is new enough and not suppressed. */
static bool is_listed(const struct marker *marker, const struct dh_block *block)
{
    return (marker->marks[block->index] != REACHABLE || marker->query->list_reachable) &&
           is_counted(marker, block);
}

static bool is_suppressed(const struct marker *marker, struct dh_map *cache, const struct dh_block *block)
{
    static char yes, no;
    enum mark mark = marker->marks[block->index];
    uint64_t key = (uint64_t)block->meta.stack << 8 | (uint64_t)block->meta.alloc_kind << 3 | mark;
    void **match = dh_map_at(marker->traces->arena, cache, key);
    if (!*match)
        *match = dh_suppresses_leak(marker->query->suppressions, (enum dh_leak_kind)(mark - LOST),
                                    block->meta.alloc_kind, dh_trace_of(marker->traces, block->meta.stack))
                     ? &yes
                     : &no;
    return *match == &yes;
}

/* Marks the blocks that a suppression matches, and all that they point to. The other leaks are then sorted
 * into direct and indirect ones again. */
static void mark_suppressed(struct marker *marker)
{
    struct dh_heap *heap = marker->walk.heap;
    struct dh_block block;
    DH_EACH_BLOCK(block, heap)
        if (is_listed(marker, &block))
            dh_trace_of(marker->traces, block.meta.stack);
    dh_traces_resolve(marker->traces);
    struct dh_map cache = {0};
    DH_EACH_BLOCK(block, heap) {
        if (is_listed(marker, &block) && is_suppressed(marker, &cache, &block))
            marker->marks[block.index] = SUPPRESSED;
        else if (marker->marks[block.index] != REACHABLE)
            marker->marks[block.index] = UNSEEN;
    }
    marker->mark = SUPPRESSED;
    DH_EACH_BLOCK(block, heap)
        if (marker->marks[block.index] == SUPPRESSED)
            dh_walk_from(&marker->walk, &block);
    mark_lost(marker);
}

/* The walk from one direct leak over the indirect leaks that no older direct leak has reached. */
struct attribution {
    struct dh_graph_walk walk;
    uint8_t *marks;
    struct dh_block leak;
    dh_pairs reached;   /* each block's index, and the index of the block that it was reached from */
    uint64_t cycle_end; /* the first block that points back to `leak`; `leak` itself only if no other does */
};

/* The head of an empty doubly linked list points to itself twice, which is not worth calling a cycle. */
static bool is_empty_list(struct dh_heap *heap, const struct dh_block *block)
{
    uint64_t links[2];
    return block->extent.size >= sizeof links &&
           dh_read(heap->reader, block->extent.data, links, sizeof links) && links[0] == block->extent.data &&
           links[1] == block->extent.data;
}

/* Only a pointer to the start of the leak closes a cycle. The nodes of a container point into the middle of
 * the object that has the container as a member. */
static bool attribute_block(struct dh_graph_walk *walk, const struct dh_reference *reference,
                            const struct dh_block *block)
{
    struct attribution *search = (struct attribution *)walk;
    if (reference->value == search->leak.extent.data &&
        (search->cycle_end == NO_BLOCK || search->cycle_end == block->index) &&
        (walk->from->index != block->index || !is_empty_list(walk->heap, block)))
        search->cycle_end = walk->from->index;
    if (search->marks[block->index] != UNATTRIBUTED)
        return false;
    search->marks[block->index] = INDIRECT;
    DH_PUSH(walk->heap->arena, &search->reached) = (struct dh_pair){block->index, walk->from->index};
    return true;
}

static void describe_cycle(const struct attribution *search, struct dh_trace_cache *traces,
                           struct dh_block_group *group)
{
    struct dh_heap *heap = search->walk.heap;
    DH_ARRAY(uint64_t) members = {0};
    DH_PUSH(heap->arena, &members) = search->cycle_end;
    for (size_t at = search->reached.count; at--;)
        if (search->reached.items[at].key == members.items[members.count - 1])
            DH_PUSH(heap->arena, &members) = search->reached.items[at].value;
    group->cycle_length = members.count;
    while (members.count && group->cycle.count < CYCLE_MEMBERS_KEPT) {
        struct dh_block member = dh_heap_block(heap, members.items[--members.count]);
        DH_PUSH(heap->arena, &group->cycle) = dh_describe_block(heap, traces, &member);
    }
}

/* `direct` is sorted by age. If two direct leaks lead to the same block, it is counted under the older one,
 * so that the totals add up. */
static void attribute_indirect(const struct marker *marker, struct dh_grouping *all, const dh_pairs *direct)
{
    struct dh_heap *heap = all->heap;
    struct attribution search = {.walk = {heap, attribute_block}, .marks = marker->marks};
    struct dh_map indirect_of = {0}; /* from a group of direct leaks to a dh_grouping */
    DH_EACH(pair, direct) {
        search.leak = dh_heap_block(heap, pair->value);
        search.reached.count = 0;
        search.cycle_end = NO_BLOCK;
        dh_walk_from(&search.walk, &search.leak);
        struct dh_block_group *group = dh_group_of(all, &search.leak, DH_LOST);
        void **indirect = dh_map_at(heap->arena, &indirect_of, (uintptr_t)group);
        if (!*indirect)
            (*(struct dh_grouping **)indirect = DH_ARENA_NEW(heap->arena, struct dh_grouping))->heap = heap;
        DH_EACH(reached, &search.reached) {
            struct dh_block block = dh_heap_block(heap, reached->key);
            dh_group_add(*indirect, &block, DH_INDIRECT);
            dh_group_of(all, &block, DH_INDIRECT)->attributed_blocks++;
            dh_amount_add(&group->indirect_total, 1, block.extent.size);
        }
        if (search.cycle_end != NO_BLOCK && !group->cycle_length)
            describe_cycle(&search, marker->traces, group);
    }
    DH_EACH(group, &all->groups) {
        struct dh_grouping *indirect = dh_map_get(&indirect_of, (uintptr_t)*group);
        dh_block_groups groups = indirect ? dh_finish_groups(indirect, marker->traces) : (dh_block_groups){0};
        (*group)->indirect.items = groups.items;
        (*group)->indirect.count = groups.count;
    }
}

static void list_leaks(const struct marker *marker, struct dh_report *report)
{
    struct dh_heap *heap = marker->walk.heap;
    struct dh_grouping grouping = {.heap = heap};
    struct dh_amount *totals[] = {NULL, &report->lost, &report->indirect, &report->reachable,
                                  &report->suppressed};
    dh_pairs direct = {0};
    struct dh_block block;
    DH_EACH_BLOCK(block, heap) {
        enum mark mark = marker->marks[block.index];
        if (!is_counted(marker, &block) || block.meta.number <= marker->query->since)
            continue;
        dh_amount_add(totals[mark], 1, block.extent.size);
        if (mark != SUPPRESSED && is_listed(marker, &block))
            dh_group_add(&grouping, &block, (enum dh_leak_kind)(mark - LOST));
        if (mark == INDIRECT)
            marker->marks[block.index] = UNATTRIBUTED;
        else if (mark == LOST)
            DH_PUSH(heap->arena, &direct) = (struct dh_pair){block.meta.number, block.index};
    }
    dh_amount_add(&report->lost, report->indirect.blocks, report->indirect.bytes);
    dh_sort_pairs(heap->arena, &direct);
    attribute_indirect(marker, &grouping, &direct);
    report->leaks = dh_finish_groups(&grouping, marker->traces);
    report->has_leaks = true;
}

void dh_find_leaks(struct dh_heap *heap, struct dh_trace_cache *traces, const struct dh_leak_query *query,
                   struct dh_report *report)
{
    struct marker marker = {.walk = {heap, mark_block, .is_depth_first = true},
                            .traces = traces,
                            .query = query,
                            .marks = dh_alloc(heap->arena, heap->slot_count, 1)};
    if (heap->spans.count)
        mark_reachable(&marker, report);
    mark_lost(&marker);
    if (query->suppressions && query->suppressions->rules.count)
        mark_suppressed(&marker);
    list_leaks(&marker, report);
}
