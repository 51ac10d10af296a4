#include "inspect/leaks.h"

#include "inspect/indirect_leaks.h"
#include "inspect/pointers.h"

enum { CHECK_CRT_FLAG = 0x10 };

/* The first three are enum dh_leak_kind, plus one. */
enum mark { UNSEEN, LOST, INDIRECT, REACHABLE, SUPPRESSED };

struct marker {
    struct dh_scan scan;
    uint8_t *marks;
    enum mark mark;
    uint64_t current_leak; /* the lost block being followed, which a cycle must not make indirect */
    DH_ARRAY(uint64_t) pending;
    uint64_t scanned;
};

static void reach(struct marker *marker, uint64_t index)
{
    uint8_t *mark = &marker->marks[index];
    if (*mark == UNSEEN) {
        *mark = (uint8_t)marker->mark;
        DH_PUSH(marker->scan.heap->arena, &marker->pending) = index;
    } else if (*mark == LOST && index != marker->current_leak) {
        *mark = INDIRECT; /* what it holds was painted when it led */
    }
}

static void on_pointer(struct dh_scan *scan, const struct dh_reference *holder, const struct dh_block *block)
{
    (void)holder;
    struct marker *marker = (struct marker *)scan;
    if (block->view->bytes)
        __builtin_prefetch(block->view->bytes + (block->extent.data - block->view->span.base));
    reach(marker, block->index);
}

static void drain(struct marker *marker)
{
    struct dh_heap *heap = marker->scan.heap;
    while (marker->pending.count) {
        if (++marker->scanned % 16384 == 0)
            dh_progress(heap->arena, "following pointers", marker->scanned, heap->slot_count);
        struct dh_block block = dh_heap_block(heap, marker->pending.items[--marker->pending.count]);
        dh_scan_block(&marker->scan, &block);
    }
}

static bool is_inherited(const struct dh_heap *heap, struct dh_slot_meta meta)
{
    return meta.state == DH_LIVE && meta.number < heap->descriptor->inherited_below;
}

static void mark_reachable(struct marker *marker, struct dh_report *report)
{
    struct dh_heap *heap = marker->scan.heap;
    struct dh_block block;
    marker->mark = REACHABLE;
    const struct dh_roots *roots = dh_roots_find(heap);
    if (roots->missing_bytes)
        DH_PUSH(heap->arena, &report->unchecked) =
            (struct dh_unchecked){DH_UNCHECKED_IN_CORE, .count = roots->missing_bytes};
    dh_scan_roots(&marker->scan, roots);
    DH_EACH_BLOCK(block, heap)
        if (dh_is_implicit_root(block.meta) || is_inherited(heap, block.meta))
            reach(marker, block.index);
    drain(marker);
}

/* A block is indirect if another lost one leads to it. In a cycle, the oldest stays the lost one. */
static void mark_lost(struct marker *marker)
{
    struct dh_heap *heap = marker->scan.heap;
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
        marker->current_leak = pair->value;
        marker->marks[pair->value] = LOST;
        DH_PUSH(heap->arena, &marker->pending) = pair->value;
        drain(marker);
    }
}

static bool is_counted(const struct dh_heap *heap, struct dh_trace_cache *traces,
                       const struct dh_block *block, enum mark mark)
{
    if (block->meta.state != DH_LIVE || block->meta.type == DH_TYPE_IGNORE)
        return false;
    return mark != REACHABLE || block->meta.type != DH_TYPE_CRT || (heap->flags & CHECK_CRT_FLAG) ||
           dh_stack_origin(traces, block->meta.stack) == DH_ORIGIN_STREAM;
}

static bool is_wanted(const struct dh_heap *heap, struct dh_trace_cache *traces,
                      const struct dh_leak_query *query, const struct dh_block *block, enum mark mark)
{
    return is_counted(heap, traces, block, mark) && block->meta.number > query->since &&
           (mark != REACHABLE || query->list_reachable);
}

static bool is_suppressed(struct dh_trace_cache *traces, const struct dh_leak_query *query,
                          struct dh_map *verdicts, const struct dh_block *block, enum mark mark)
{
    static char yes, no;
    uint64_t key = (uint64_t)block->meta.stack << 8 | (uint64_t)block->meta.alloc_kind << 3 | mark;
    void **verdict = dh_map_at(traces->arena, verdicts, key);
    if (!*verdict)
        *verdict = dh_suppresses_leak(query->suppressions, (enum dh_leak_kind)(mark - LOST),
                                      block->meta.alloc_kind, dh_trace_of(traces, block->meta.stack))
                       ? &yes
                       : &no;
    return *verdict == &yes;
}

/* Marks what the suppressions match and all that it holds. The other lost blocks are then sorted out again.
 */
static void mark_suppressed(struct marker *marker, struct dh_trace_cache *traces,
                            const struct dh_leak_query *query)
{
    struct dh_heap *heap = marker->scan.heap;
    struct dh_leak_query any_age = {0, query->list_reachable, query->suppressions};
    struct dh_block block;
    DH_EACH_BLOCK(block, heap)
        if (is_wanted(heap, traces, &any_age, &block, marker->marks[block.index]))
            dh_trace_of(traces, block.meta.stack);
    dh_traces_resolve(traces);
    struct dh_map verdicts = {0};
    DH_EACH_BLOCK(block, heap) {
        uint8_t *mark = &marker->marks[block.index];
        if (is_wanted(heap, traces, &any_age, &block, *mark) &&
            is_suppressed(traces, query, &verdicts, &block, *mark)) {
            *mark = SUPPRESSED;
            DH_PUSH(heap->arena, &marker->pending) = block.index;
        } else if (*mark != REACHABLE) {
            *mark = UNSEEN;
        }
    }
    marker->mark = SUPPRESSED;
    drain(marker);
    mark_lost(marker);
}

static void add_to_tally(struct dh_amount *amount, const struct dh_block *block)
{
    amount->blocks++;
    amount->bytes += block->extent.size;
}

static void list_leaks(const struct marker *marker, struct dh_trace_cache *traces,
                       const struct dh_leak_query *query, struct dh_report *report)
{
    struct dh_heap *heap = marker->scan.heap;
    struct dh_grouping grouping = {.heap = heap};
    struct dh_amount *tallies[] = {NULL, &report->lost, &report->lost, &report->reachable,
                                   &report->suppressed};
    bool *is_indirect = dh_alloc(heap->arena, heap->slot_count, sizeof *is_indirect);
    dh_pairs roots = {0};
    struct dh_block block;
    DH_EACH_BLOCK(block, heap) {
        enum mark mark = marker->marks[block.index];
        if (!is_counted(heap, traces, &block, mark) || block.meta.number <= query->since)
            continue;
        add_to_tally(tallies[mark], &block);
        if (mark == INDIRECT) {
            add_to_tally(&report->indirect, &block);
            is_indirect[block.index] = true;
        } else if (mark == LOST) {
            DH_PUSH(heap->arena, &roots) = (struct dh_pair){block.meta.number, block.index};
        }
        if (mark != SUPPRESSED && is_wanted(heap, traces, query, &block, mark))
            dh_group_add(&grouping, &block, (enum dh_leak_kind)(mark - LOST));
    }
    dh_sort_pairs(heap->arena, &roots);
    dh_attribute_indirect(&grouping, traces, &roots, is_indirect);
    report->leaks = dh_finish_groups(&grouping, traces);
    report->has_leaks = true;
}

void dh_find_leaks(struct dh_heap *heap, struct dh_trace_cache *traces, const struct dh_leak_query *query,
                   struct dh_report *report)
{
    struct marker marker = {.scan = {heap, on_pointer, false},
                            .marks = dh_alloc(heap->arena, heap->slot_count, 1)};
    if (heap->spans.count)
        mark_reachable(&marker, report);
    mark_lost(&marker);
    if (query->suppressions && query->suppressions->rules.count)
        mark_suppressed(&marker, traces, query);

    list_leaks(&marker, traces, query, report);
}
