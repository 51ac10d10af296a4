#include "runtime/calls/breaks.h"

#include "inspect/frames.h"
#include "runtime/diagnostics/debugger_events.h"
#include "runtime/diagnostics/log.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/heap/lookup.h"
#include "runtime/os/lock.h"
#include "runtime/os/tracer.h"

bool dh_debugger_wants(const uint64_t *numbers, uint64_t number)
{
    for (size_t i = 0; dh_heap_descriptor.requests.any && i < DH_MAX_REQUESTS && numbers[i]; i++)
        if (numbers[i] == number)
            return true;
    return false;
}

static struct progress {
    uint64_t generation;
    uint64_t matches;
    struct dh_map results; /* by stack, so that each is named only once */
} progress[DH_MAX_BREAK_FILTERS];

struct site_query {
    struct dh_arena *arena;
    size_t filter;
    uint32_t stack;
};

static char yes, no;

static void match_stack(void *argument)
{
    const struct site_query *site_query = argument;
    const char *site = dh_heap_descriptor.more_requests.filters[site_query->filter].site;
    const struct dh_stack_trace *trace = dh_trace_of(dh_self_traces(), site_query->stack);
    dh_traces_resolve(dh_self_traces());
    bool matches = dh_stack_mentions(
        site_query->arena, trace, dh_copy_string(site_query->arena, site, strnlen(site, DH_SITE_TEXT_MAX)));
    *dh_map_at(&dh_permanent_arena, &progress[site_query->filter].results, site_query->stack) =
        matches ? &yes : &no;
}

static bool is_at_site(size_t index, const struct dh_alloc_context *alloc)
{
    const char *site = dh_heap_descriptor.more_requests.filters[index].site;
    uint32_t stack = alloc->stack & DH_STACK_ID_INDEX;
    struct dh_arena arena = {0};
    if (*site && !dh_map_get(&progress[index].results, stack)) {
        dh_run_locked(&arena, match_stack, &(struct site_query){&arena, index, stack});
        dh_arena_clear(&arena);
    }
    return !*site || dh_map_get(&progress[index].results, stack) == &yes;
}

bool dh_matches_break_filter(const struct dh_alloc_context *alloc)
{
    const struct dh_break_filter *filters = dh_heap_descriptor.more_requests.filters;
    bool is_due = false;
    if (!dh_heap_descriptor.requests.any || !filters[0].generation || !dh_lock())
        return false;
    for (size_t i = 0; i < DH_MAX_BREAK_FILTERS && filters[i].generation; i++) {
        if (progress[i].generation != filters[i].generation)
            progress[i] = (struct progress){.generation = filters[i].generation};
        if (alloc->args.size >= filters[i].least_size && alloc->args.size <= filters[i].most_size &&
            is_at_site(i, alloc))
            is_due |= ++progress[i].matches == filters[i].nth || !filters[i].nth;
    }
    dh_unlock();
    return is_due;
}

void dh_break_if_freed(const void *data, struct dh_call call)
{
    struct dh_slot_ref slot;
    if (!dh_heap_descriptor.more_requests.frees[0] || !dh_find_block(data, &slot) ||
        !dh_is_in_use(*slot.meta) ||
        !dh_debugger_wants(dh_heap_descriptor.more_requests.frees, slot.meta->number) ||
        !dh_debugger_is_attached())
        return;
    dh_notice("breaking just before block {%" PRIu64 "} is given to %s", (uint64_t)slot.meta->number,
              call.name);
    dh_debug_break(DH_EVENT_FREE);
}
