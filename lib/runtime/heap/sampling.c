/* A sampled block costs time, which a budget of credits limits, and a page of memory while it lives. The less
 * useful kinds of sample stop first, so that long-lived blocks leave room for stacks that appear later. */
#include "runtime/heap/sampling.h"

#include "base/collections.h"
#include "runtime/heap/placement.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/pages.h"

#include <errno.h>
#include <sys/mman.h>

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
    FREE_FORKS = 16, /* these change nothing */
    SAMPLES_AMONG_CHILDREN = 64,
    SHARED_STACKS = 4096,
};

enum site_state { UNCLASSIFIED, NEW_CALL_SITE, KNOWN_CALL_SITE };

bool dh_is_sampling;
struct dh_stack_stats dh_stackless_stats[DH_STACKLESS_STATS];

static struct dh_arena arena;
static struct dh_map call_sites;
static int64_t spent;

/* How often the children of a program that forks often have sampled each stack. They share this table, and a
 * collision or a race only leads to more samples. */
static struct shared_count {
    uint32_t stack_hash;
    uint32_t samples;
} * shared_counts;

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

/* Each subshell of a script would otherwise sample the same stacks anew. NULL unless this is such a child,
 * and still young. */
static struct shared_count *shared_count_of(dh_stack_id stack, size_t size)
{
    uint32_t id = stack & DH_STACK_ID_INDEX;
    uint64_t born = dh_heap_descriptor.inherited_below;
    if (!shared_counts || !born || (uint64_t)_lRequestCurr - born > WARMUP_ALLOCATIONS || in_warmup(size))
        return NULL;
    uint32_t hash = id ? ((const struct dh_stack_head *)dh_stack_words(id))->hash : (uint32_t)size;
    struct shared_count *count = &shared_counts[hash % SHARED_STACKS];
    if (count->stack_hash != hash)
        *count = (struct shared_count){hash, 0};
    return count;
}

static bool is_covered_by_other_children(dh_stack_id stack, size_t size)
{
    struct shared_count *count = shared_count_of(stack, size);
    return count && count->samples >= SAMPLES_AMONG_CHILDREN;
}

void dh_sampling_before_fork(void)
{
    static unsigned forks;
    static struct dh_region region;
    if (!dh_is_sampling || forks++ < FREE_FORKS)
        return;
    dh_expire_guarded_slabs();
    if (shared_counts)
        return;
    int saved = errno;
    size_t length = SHARED_STACKS * sizeof *shared_counts;
    void *table = mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (table != MAP_FAILED)
        dh_region_add(&region, shared_counts = table, length);
    errno = saved;
}

bool dh_should_sample(dh_stack_id stack, size_t size)
{
    struct dh_stack_stats *stats = dh_sample_stats(stack, size);
    uint32_t id = stack & DH_STACK_ID_INDEX;
    if (id && stats->site_state == UNCLASSIFIED)
        dh_try(&arena, classify_site, &id);
    if (dh_stack_id_origin(stack) != DH_ORIGIN_LOADER && is_wanted(stats, size) &&
        !is_covered_by_other_children(stack, size))
        return true;
    stats->allocations += stats->allocations < DH_COUNTED_ALLOCATIONS;
    return false;
}

void dh_note_sample(dh_stack_id stack, size_t size)
{
    struct dh_stack_stats *stats = dh_sample_stats(stack, size);
    bool costs_nothing =
        in_warmup(size) || (stats->site_state != KNOWN_CALL_SITE && stats->allocations < FIRST_BLOCKS);
    struct shared_count *shared = shared_count_of(stack, size);
    if (shared)
        shared->samples++;
    spent += costs_nothing ? 0 : cost_of(size);
    stats->allocations += stats->allocations < DH_COUNTED_ALLOCATIONS;
    stats->samples += stats->samples < UINT16_MAX;
}
