/* Samples cost time, which is paid for with credit, and a page each while they live. The less a sample is
 * likely to tell, the sooner it is given up, so that long-lived blocks leave room for the stacks that come
 * later. */
#include "runtime/heap/sampling.h"

#include "base/collections.h"
#include "runtime/heap/guard_pages.h"

enum {
    YOUNG_RUN = 4096, /* allocations, all of which are samples for free */
    FIRST_BLOCKS = 8,
    MIN_SAMPLES_PER_STACK = 2,
    INITIAL_BUDGET = 1024,
    ALLOCATIONS_PER_CREDIT = 4096,
    CREDIT_KEPT_FOR_OWED = 256,
    BYTES_PER_CREDIT = 16 << 10,
    /* Live samples, beyond which each kind stops. */
    ROOM_WHILE_YOUNG = 1024,
    ROOM_FOR_LATER = 1100,
    MAX_LIVE_FOR_MINIMUM = 1250,
    ROOM_FOR_NEW_PLACE = 1400,
    ROOM_FOR_NEW_PLACES_FIRST = 4000,
    /* An interpreter reaches one place in its code by thousands of stacks, so a place is only the innermost
       frames. */
    CALL_SITE_FRAMES = 3,
};

enum site_state { UNJUDGED, NEW_CALL_SITE, KNOWN_CALL_SITE };

bool dh_is_sampling;
struct dh_stack_stats dh_stackless_stats[DH_STACKLESS_STATS];

static struct dh_arena arena;
static struct dh_map call_sites;
static int64_t spent;

static void classify_site(void *id)
{
    const uint64_t *words = dh_stack_words(*(uint32_t *)id);
    uint64_t place = 0;
    for (size_t i = 1; i <= dh_min(CALL_SITE_FRAMES, ((const struct dh_stack_head *)words)->count); i++)
        place = dh_hash_word(place, words[i]);
    void **known = dh_map_at(&arena, &call_sites, place >> 1);
    dh_stack_stats(*(uint32_t *)id)->site_state = *known ? KNOWN_CALL_SITE : NEW_CALL_SITE;
    *known = &call_sites;
}

static int64_t cost_of(size_t size)
{
    return 1 + (int64_t)(dh_filled_length(size) / BYTES_PER_CREDIT);
}

static bool in_warmup(size_t size)
{
    return _lRequestCurr <= YOUNG_RUN / cost_of(size);
}

static bool is_wanted(const struct dh_stack_stats *notes, size_t size)
{
    uint32_t count = notes->allocations + 1;
    int64_t credit = INITIAL_BUDGET + _lRequestCurr / ALLOCATIONS_PER_CREDIT - spent - cost_of(size);
    if (in_warmup(size) && dh_live_guarded < ROOM_WHILE_YOUNG)
        return true;
    if (notes->site_state != KNOWN_CALL_SITE && count <= FIRST_BLOCKS)
        return dh_live_guarded < (notes->samples ? ROOM_FOR_NEW_PLACE : ROOM_FOR_NEW_PLACES_FIRST);
    if (notes->samples < MIN_SAMPLES_PER_STACK)
        return credit >= 0 && dh_live_guarded < MAX_LIVE_FOR_MINIMUM;
    bool is_its_turn =
        count <= FIRST_BLOCKS || !(count & (count - 1)) || _lRequestCurr % DH_SAMPLE_PERIOD == 0;
    return is_its_turn && credit >= CREDIT_KEPT_FOR_OWED && dh_live_guarded < ROOM_FOR_LATER;
}

bool dh_should_sample(dh_stack_id site, size_t size)
{
    struct dh_stack_stats *notes = dh_sample_stats(site, size);
    uint32_t id = site & DH_STACK_ID_INDEX;
    if (id && notes->site_state == UNJUDGED)
        dh_try(&arena, classify_site, &id);
    if (dh_stack_id_origin(site) != DH_ORIGIN_LOADER && is_wanted(notes, size))
        return true;
    notes->allocations += notes->allocations < DH_COUNTED_ALLOCATIONS;
    return false;
}

void dh_note_sample(dh_stack_id site, size_t size)
{
    struct dh_stack_stats *notes = dh_sample_stats(site, size);
    bool is_free =
        in_warmup(size) || (notes->site_state != KNOWN_CALL_SITE && notes->allocations < FIRST_BLOCKS);
    spent += is_free ? 0 : cost_of(size);
    notes->allocations += notes->allocations < DH_COUNTED_ALLOCATIONS;
    notes->samples += notes->samples < UINT16_MAX;
}
