#include "runtime/diagnostics/peak.h"

#include "inspect/groups.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/os/lock.h"
#include "runtime/os/process.h"

/* A sample walks all slots. The credits keep that from costing much more than the heap calls themselves. */
enum { SNAPSHOT_GROWTH_DIVISOR = 32, STACKS_PER_SAMPLE = 24, INITIAL_CREDIT = 4 << 20, CREDIT_PER_CALL = 24 };

/* The largest stacks at one moment of an interval of the timeline. */
struct sample {
    uint64_t heap_call; /* 0 if the interval has no sample */
    uint64_t bytes;
    struct dh_pair stacks[STACKS_PER_SAMPLE]; /* the complement of its bytes, and its id */
};

static struct dh_peak peak = {.calls_per_point = 1};
static struct dh_arena snapshot_arena;
static uint64_t snapshot_bytes;
static struct sample samples[DH_TIMELINE_POINTS];
static uint64_t slots_walked;

static uint64_t live_bytes(void)
{
    return dh_live_total(&dh_heap_descriptor.counters).bytes;
}

static void halve_timeline(void)
{
    for (size_t i = 0; i < DH_TIMELINE_POINTS; i++) {
        bool is_kept = 2 * i < DH_TIMELINE_POINTS;
        peak.timeline[i] = is_kept ? dh_max(peak.timeline[2 * i], peak.timeline[2 * i + 1]) : 0;
        samples[i] = is_kept ? samples[2 * i + (samples[2 * i + 1].bytes >= samples[2 * i].bytes)]
                             : (struct sample){0};
    }
    peak.calls_per_point *= 2;
}

static void extend_timeline(uint64_t bytes)
{
    if (peak.heap_calls == peak.calls_per_point * DH_TIMELINE_POINTS)
        halve_timeline();
    uint64_t *point = &peak.timeline[peak.heap_calls++ / peak.calls_per_point];
    *point = dh_max(*point, bytes);
    peak.bytes = dh_max(peak.bytes, bytes);
}

static struct sample *current_sample(void)
{
    return &samples[(peak.heap_calls - 1) / peak.calls_per_point];
}

/* The place of a stack in a list of pairs, where the key is the complement of its bytes, so that the largest
 * sorts first. */
static struct dh_pair *pair_of(struct dh_arena *arena, dh_pairs *pairs, struct dh_map *indexes,
                               uint64_t stack)
{
    void **index = dh_map_at(arena, indexes, stack);
    if (!*index) {
        DH_PUSH(arena, pairs) = (struct dh_pair){UINT64_MAX, stack};
        *index = (void *)pairs->count;
    }
    return &pairs->items[(size_t)*index - 1];
}

static void take_sample(struct dh_heap *heap, void *unused)
{
    (void)unused;
    dh_pairs stacks = {0};
    struct dh_map indexes = {0};
    struct dh_block block;
    DH_EACH_BLOCK(block, heap)
        if (block.meta.state == DH_LIVE && block.meta.number)
            pair_of(heap->arena, &stacks, &indexes, block.meta.stack)->key -= block.extent.size;
    dh_sort_pairs(heap->arena, &stacks);
    struct sample *sample = current_sample();
    *sample = (struct sample){peak.heap_calls, .bytes = live_bytes()};
    for (size_t i = 0; i < STACKS_PER_SAMPLE; i++)
        sample->stacks[i] = i < stacks.count ? stacks.items[i] : (struct dh_pair){UINT64_MAX, 0};
    slots_walked += heap->slot_count;
}

static void take_snapshot(struct dh_heap *heap, void *unused)
{
    (void)unused;
    snapshot_bytes = live_bytes();
    peak.top = dh_group_live_blocks(heap, dh_self_traces(), 0);
}

void dh_note_heap_size(void)
{
    if (!dh_lock())
        return;
    uint64_t bytes = live_bytes();
    extend_timeline(bytes);
    bool is_new_peak = bytes > snapshot_bytes + snapshot_bytes / SNAPSHOT_GROWTH_DIVISOR;
    bool is_sample_due =
        !current_sample()->heap_call && slots_walked < INITIAL_CREDIT + CREDIT_PER_CALL * peak.heap_calls;
    if (is_new_peak && !dh_process.is_exiting) {
        peak.top = (dh_block_groups){0};
        dh_arena_clear(&snapshot_arena);
        dh_with_heap(&snapshot_arena, take_snapshot, NULL);
    }
    if (dh_settings.html && (is_new_peak || is_sample_due) && !dh_process.is_exiting)
        dh_with_heap(NULL, take_sample, NULL);
    dh_unlock();
}

/* The stacks that held the most at any one time. */
static dh_pairs largest_stacks(struct dh_arena *arena)
{
    dh_pairs stacks = {0};
    struct dh_map indexes = {0};
    for (const struct sample *sample = samples; sample < samples + DH_TIMELINE_POINTS; sample++)
        for (size_t i = 0; sample->heap_call && i < STACKS_PER_SAMPLE && ~sample->stacks[i].key; i++) {
            struct dh_pair *pair = pair_of(arena, &stacks, &indexes, sample->stacks[i].value);
            pair->key = dh_min(pair->key, sample->stacks[i].key);
        }
    dh_sort_pairs(arena, &stacks);
    stacks.count = dh_min(stacks.count, DH_CHARTED_STACKS);
    return stacks;
}

static void add_chart(struct dh_arena *arena, struct dh_peak *result)
{
    dh_pairs largest = largest_stacks(arena);
    DH_EACH(stack, &largest)
        DH_PUSH(arena, &result->charted) =
            (struct dh_charted_stack){dh_trace_of(dh_self_traces(), (uint32_t)stack->value), ~stack->key};
    for (const struct sample *sample = samples; sample < samples + DH_TIMELINE_POINTS; sample++) {
        struct dh_heap_sample charted = {sample->heap_call, .bytes = sample->bytes};
        DH_EACH(stack, &largest)
            for (size_t i = 0; i < STACKS_PER_SAMPLE; i++)
                charted.by_stack[stack - largest.items] +=
                    sample->stacks[i].value == stack->value ? ~sample->stacks[i].key : 0;
        if (sample->heap_call)
            DH_PUSH(arena, &result->samples) = charted;
    }
}

const struct dh_peak *dh_finish_peak(struct dh_heap *heap)
{
    extend_timeline(live_bytes());
    if (live_bytes() > snapshot_bytes)
        take_snapshot(heap, NULL);
    if (dh_settings.html && (!current_sample()->heap_call || live_bytes() > current_sample()->bytes))
        take_sample(heap, NULL);
    struct dh_peak *result = DH_ARENA_NEW(heap->arena, struct dh_peak);
    *result = peak;
    add_chart(heap->arena, result);
    return result;
}
