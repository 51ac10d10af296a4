#include "inspect/leaks.h"

#include "inspect/pointers.h"

enum { CHECK_CRT_FLAG = 0x10 };

/* The first three are enum dh_leak_kind, plus one. */
enum mark { UNSEEN, LOST, INDIRECT, REACHABLE, SUPPRESSED };

struct flood {
    struct dh_scan scan;
    uint8_t *marks;
    enum mark paint;
    uint64_t leader; /* the lost block being followed, which a cycle must not make indirect */
    DH_ARRAY(uint64_t) pending;
    uint64_t scanned;
};

static void reach(struct flood *flood, uint64_t index)
{
    uint8_t *mark = &flood->marks[index];
    if (*mark == UNSEEN) {
        *mark = (uint8_t)flood->paint;
        DH_PUSH(flood->scan.heap->arena, &flood->pending) = index;
    } else if (*mark == LOST && index != flood->leader) {
        *mark = INDIRECT; /* what it holds was painted when it led */
    }
}

static void on_pointer(struct dh_scan *scan, const struct dh_holder *holder, const struct dh_block *block)
{
    (void)holder;
    struct flood *flood = (struct flood *)scan;
    if (block->view->bytes)
        __builtin_prefetch(block->view->bytes + (block->extent.data - block->view->span.base));
    reach(flood, block->index);
}

static void drain(struct flood *flood)
{
    struct dh_heap *heap = flood->scan.heap;
    while (flood->pending.count) {
        if (++flood->scanned % 16384 == 0)
            dh_progress(heap->arena, "following pointers", flood->scanned, heap->slot_count);
        struct dh_block block = dh_heap_block(heap, flood->pending.items[--flood->pending.count]);
        dh_scan_block(&flood->scan, &block);
    }
}

static bool is_inherited(const struct dh_heap *heap, struct dh_record record)
{
    return record.state == DH_LIVE && record.number < heap->descriptor->inherited_below;
}

static void mark_reachable(struct flood *flood, struct dh_report *report)
{
    struct dh_heap *heap = flood->scan.heap;
    struct dh_block block;
    flood->paint = REACHABLE;
    const struct dh_roots *roots = dh_roots_find(heap);
    if (roots->missing_bytes)
        DH_PUSH(heap->arena, &report->unchecked) =
            (struct dh_gap){DH_GAP_IN_CORE, .count = roots->missing_bytes};
    dh_scan_roots(&flood->scan, roots);
    DH_EACH_BLOCK(block, heap)
        if (dh_is_anchored(block.record) || is_inherited(heap, block.record))
            reach(flood, block.index);
    drain(flood);
}

/* A block is indirect if another lost one leads to it. In a cycle, the oldest stays the lost one. */
static void mark_lost(struct flood *flood)
{
    struct dh_heap *heap = flood->scan.heap;
    dh_pairs unseen = {0};
    struct dh_block block;
    DH_EACH_BLOCK(block, heap)
        if (block.record.state == DH_LIVE && flood->marks[block.index] == UNSEEN)
            DH_PUSH(heap->arena, &unseen) = (struct dh_pair){block.record.number, block.index};
    dh_sort_pairs(heap->arena, &unseen);
    flood->paint = INDIRECT;
    DH_EACH(pair, &unseen) {
        if (flood->marks[pair->value] != UNSEEN)
            continue;
        flood->leader = pair->value;
        flood->marks[pair->value] = LOST;
        DH_PUSH(heap->arena, &flood->pending) = pair->value;
        drain(flood);
    }
}

static bool is_counted(const struct dh_heap *heap, const struct dh_block *block, enum mark mark)
{
    if (block->record.state != DH_LIVE || block->record.type == DH_TYPE_IGNORE)
        return false;
    return mark != REACHABLE || block->record.type != DH_TYPE_CRT || (heap->flags & CHECK_CRT_FLAG);
}

static bool is_wanted(const struct dh_heap *heap, const struct dh_leak_query *query,
                      const struct dh_block *block, enum mark mark)
{
    return is_counted(heap, block, mark) && block->record.number > query->since &&
           (mark != REACHABLE || query->list_reachable);
}

static bool is_suppressed(struct dh_traces *traces, const struct dh_leak_query *query,
                          struct dh_map *verdicts, const struct dh_block *block, enum mark mark)
{
    static char yes, no;
    uint64_t key = (uint64_t)block->record.stack << 8 | (uint64_t)block->record.routine << 3 | mark;
    void **verdict = dh_map_at(traces->arena, verdicts, key);
    if (!*verdict)
        *verdict = dh_suppresses_leak(query->suppressions, (enum dh_leak_kind)(mark - LOST),
                                      block->record.routine, dh_trace_of(traces, block->record.stack))
                       ? &yes
                       : &no;
    return *verdict == &yes;
}

/* Marks what the suppressions match and all that it holds. The other lost blocks are then sorted out again.
 */
static void mark_suppressed(struct flood *flood, struct dh_traces *traces, const struct dh_leak_query *query)
{
    struct dh_heap *heap = flood->scan.heap;
    struct dh_leak_query any_age = {0, query->list_reachable, query->suppressions};
    struct dh_block block;
    DH_EACH_BLOCK(block, heap)
        if (is_wanted(heap, &any_age, &block, flood->marks[block.index]))
            dh_trace_of(traces, block.record.stack);
    dh_traces_resolve(traces);
    struct dh_map verdicts = {0};
    DH_EACH_BLOCK(block, heap) {
        uint8_t *mark = &flood->marks[block.index];
        if (is_wanted(heap, &any_age, &block, *mark) &&
            is_suppressed(traces, query, &verdicts, &block, *mark)) {
            *mark = SUPPRESSED;
            DH_PUSH(heap->arena, &flood->pending) = block.index;
        } else if (*mark != REACHABLE) {
            *mark = UNSEEN;
        }
    }
    flood->paint = SUPPRESSED;
    drain(flood);
    mark_lost(flood);
}

struct group {
    struct dh_leak leak;
    uint64_t first_index;
};

struct grouping {
    struct dh_heap *heap;
    struct dh_map by_key;
    DH_ARRAY(struct group *) groups;
};

static void keep_if_low(struct dh_arena *arena, struct dh_leak *leak, uint64_t number)
{
    if (leak->numbers.count < DH_LEAK_NUMBERS)
        DH_PUSH(arena, &leak->numbers) = number;
    else if (number > leak->numbers.items[DH_LEAK_NUMBERS - 1])
        return;
    size_t at = leak->numbers.count - 1;
    for (; at && leak->numbers.items[at - 1] > number; at--)
        leak->numbers.items[at] = leak->numbers.items[at - 1];
    leak->numbers.items[at] = number;
}

static void add_to_group(struct grouping *grouping, const struct dh_block *block, enum dh_leak_kind kind)
{
    struct dh_arena *arena = grouping->heap->arena;
    void **known = dh_map_at(arena, &grouping->by_key, (uint64_t)block->record.stack << 2 | kind);
    if (!*known)
        *known = DH_PUSH(arena, &grouping->groups) = DH_NEW_OBJECT(arena, struct group);
    struct group *group = *known;
    group->leak.kind = kind;
    group->leak.blocks++;
    group->leak.bytes += block->extent.size;
    keep_if_low(arena, &group->leak, block->record.number);
    if (group->leak.numbers.items[0] == block->record.number)
        group->first_index = block->index;
}

static uint64_t by_age(const void *item)
{
    return ((const struct dh_leak *)item)->numbers.items[0];
}

static uint64_t by_kind_then_bytes(const void *item)
{
    const struct dh_leak *leak = item;
    return (uint64_t)leak->kind << 60 | (~leak->bytes & ((UINT64_C(1) << 60) - 1));
}

static dh_leaks finish_groups(struct grouping *grouping, struct dh_traces *traces)
{
    struct dh_heap *heap = grouping->heap;
    dh_leaks leaks = {0};
    DH_EACH(group, &grouping->groups) {
        struct dh_block first = dh_heap_block(heap, (*group)->first_index);
        (*group)->leak.first = dh_describe_block(heap, traces, &first);
        DH_PUSH(heap->arena, &leaks) = (*group)->leak;
    }
    DH_SORT(heap->arena, &leaks, by_age);
    DH_SORT(heap->arena, &leaks, by_kind_then_bytes);
    return leaks;
}

static void add_to_tally(struct dh_tally *tally, const struct dh_block *block)
{
    tally->blocks++;
    tally->bytes += block->extent.size;
}

void dh_find_leaks(struct dh_heap *heap, struct dh_traces *traces, const struct dh_leak_query *query,
                   struct dh_report *report)
{
    struct flood flood = {.scan = {heap, on_pointer, false},
                          .marks = dh_alloc(heap->arena, heap->slot_count, 1)};
    if (heap->spans.count)
        mark_reachable(&flood, report);
    mark_lost(&flood);
    if (query->suppressions && query->suppressions->rules.count)
        mark_suppressed(&flood, traces, query);

    struct grouping grouping = {.heap = heap};
    struct dh_tally *tallies[] = {NULL, &report->lost, &report->lost, &report->reachable,
                                  &report->suppressed};
    struct dh_block block;
    DH_EACH_BLOCK(block, heap) {
        enum mark mark = flood.marks[block.index];
        if (!is_counted(heap, &block, mark) || block.record.number <= query->since)
            continue;
        add_to_tally(tallies[mark], &block);
        if (mark == INDIRECT)
            add_to_tally(&report->indirect, &block);
        if (mark != SUPPRESSED && is_wanted(heap, query, &block, mark))
            add_to_group(&grouping, &block, (enum dh_leak_kind)(mark - LOST));
    }
    report->leaks = finish_groups(&grouping, traces);
    report->has_leaks = true;
}

dh_leaks dh_group_live_blocks(struct dh_heap *heap, struct dh_traces *traces, uint64_t since)
{
    struct grouping grouping = {.heap = heap};
    struct dh_block block;
    DH_EACH_BLOCK(block, heap)
        if (block.record.state == DH_LIVE && block.record.number > since)
            add_to_group(&grouping, &block, DH_LIVE_BYTES);
    return finish_groups(&grouping, traces);
}
