/* A sampled block costs time, which a budget of credits limits, and a page of memory while it lives. The less
 * useful kinds of sample stop first, so that long-lived blocks leave room for stacks that appear later. */
#include "runtime/heap/sampling.h"

#include "base/collections.h"
#include "runtime/heap/placement.h"

enum {
    WARMUP_ALLOCATIONS = 4096, /* the first allocations are all sampled, at no cost in credits */
    FIRST_BLOCKS = 8,
    MIN_SAMPLES_PER_STACK = 2,
    INITIAL_BUDGET = 1024,
    ALLOCATIONS_PER_CREDIT = 4096,
    CREDIT_RESERVED_FOR_MINIMUM = 256,
    BYTES_PER_CREDIT = 16 << 10,
    /* Each kind of sample stops at this many live guarded blocks. */
    MAX_LIVE_IN_WARMUP = 1024,
    MAX_LIVE_FOR_PERIODIC = 1100,
    MAX_LIVE_FOR_MINIMUM = 1250,
    MAX_LIVE_FOR_NEW_SITE = 1400,
    MAX_LIVE_FOR_FIRST_SAMPLE = 4000,
    /* An interpreter reaches one call site through thousands of stacks, so only the top frames identify
     * it. */
    CALL_SITE_FRAMES = 3,
};

enum site_state { UNCLASSIFIED, NEW_CALL_SITE, KNOWN_CALL_SITE };

bool dh_is_sampling;
struct dh_stack_stats dh_stackless_stats[DH_STACKLESS_STATS];

static struct dh_arena arena;
static struct dh_map call_sites;
static int64_t spent;

static void classify_site(void *id)
{
    const uint64_t *words = dh_stack_words(*(uint32_t *)id);
    uint64_t call_site = 0;
    for (size_t i = 1; i <= dh_min(CALL_SITE_FRAMES, ((const struct dh_stack_head *)words)->count); i++)
        call_site = dh_hash_word(call_site, words[i]);
    void **known = dh_map_at(&arena, &call_sites, call_site >> 1);
    dh_stack_stats(*(uint32_t *)id)->site_state = *known ? KNOWN_CALL_SITE : NEW_CALL_SITE;
    *known = &call_sites;
}

static int64_t cost_of(size_t size)
{
    return 1 + (int64_t)(dh_filled_length(size) / BYTES_PER_CREDIT);
}

static bool in_warmup(size_t size)
{
    return _lRequestCurr <= WARMUP_ALLOCATIONS / cost_of(size);
}

static bool is_wanted(const struct dh_stack_stats *stats, size_t size)
{
    uint32_t count = stats->allocations + 1;
    int64_t credit = INITIAL_BUDGET + _lRequestCurr / ALLOCATIONS_PER_CREDIT - spent - cost_of(size);
    if (in_warmup(size) && dh_live_guarded < MAX_LIVE_IN_WARMUP)
        return true;
    if (stats->site_state != KNOWN_CALL_SITE && count <= FIRST_BLOCKS)
        return dh_live_guarded < (stats->samples ? MAX_LIVE_FOR_NEW_SITE : MAX_LIVE_FOR_FIRST_SAMPLE);
    if (stats->samples < MIN_SAMPLES_PER_STACK)
        return credit >= 0 && dh_live_guarded < MAX_LIVE_FOR_MINIMUM;
    bool is_periodic =
        count <= FIRST_BLOCKS || !(count & (count - 1)) || _lRequestCurr % DH_SAMPLE_PERIOD == 0;
    return is_periodic && credit >= CREDIT_RESERVED_FOR_MINIMUM && dh_live_guarded < MAX_LIVE_FOR_PERIODIC;
}

bool dh_should_sample(dh_stack_id stack, size_t size)
{
    struct dh_stack_stats *stats = dh_sample_stats(stack, size);
    uint32_t id = stack & DH_STACK_ID_INDEX;
    if (id && stats->site_state == UNCLASSIFIED)
        dh_try(&arena, classify_site, &id);
    if (dh_stack_id_origin(stack) != DH_ORIGIN_LOADER && is_wanted(stats, size))
        return true;
    stats->allocations += stats->allocations < DH_COUNTED_ALLOCATIONS;
    return false;
}

void dh_note_sample(dh_stack_id stack, size_t size)
{
    struct dh_stack_stats *stats = dh_sample_stats(stack, size);
    bool costs_nothing =
        in_warmup(size) || (stats->site_state != KNOWN_CALL_SITE && stats->allocations < FIRST_BLOCKS);
    spent += costs_nothing ? 0 : cost_of(size);
    stats->allocations += stats->allocations < DH_COUNTED_ALLOCATIONS;
    stats->samples += stats->samples < UINT16_MAX;
}
