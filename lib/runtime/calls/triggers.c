#include "runtime/calls/triggers.h"

#include "inspect/frames.h"
#include "runtime/diagnostics/debugger_events.h"
#include "runtime/diagnostics/log.h"
#include "runtime/diagnostics/run_summary_writer.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/heap/lookup.h"
#include "runtime/os/lock.h"
#include "runtime/os/process.h"
#include "runtime/os/tracer.h"

#include <inttypes.h>

/* Whether one of the lists of debugger requests contains `number`. */
static bool debugger_wants(const uint64_t *numbers, uint64_t number)
{
    for (size_t i = 0; dh_heap_descriptor.requests.any && i < DH_MAX_REQUESTS && numbers[i]; i++)
        if (numbers[i] == number)
            return true;
    return false;
}

static struct progress {
    uint64_t generation;
    uint64_t matches;
    struct dh_map results; /* by stack id, so that each is symbolized only once */
} progress[DH_MAX_BREAK_FILTERS];

struct site_query {
    size_t filter;
    uint32_t stack;
};

static char yes, no;

static void match_stack(struct dh_heap *heap, void *argument)
{
    const struct site_query *site_query = argument;
    const char *site = dh_heap_descriptor.more_requests.filters[site_query->filter].site;
    const struct dh_stack_trace *trace = dh_trace_of(dh_self_traces(), site_query->stack);
    dh_traces_resolve(dh_self_traces());
    bool matches = dh_stack_mentions(heap->arena, trace,
                                     dh_copy_string(heap->arena, site, strnlen(site, DH_SITE_TEXT_MAX)));
    *dh_map_at(&dh_permanent_arena, &progress[site_query->filter].results, site_query->stack) =
        matches ? &yes : &no;
}

static bool is_at_site(size_t index, const struct dh_alloc_context *alloc)
{
    const char *site = dh_heap_descriptor.more_requests.filters[index].site;
    uint32_t stack = alloc->stack & DH_STACK_ID_INDEX;
    if (*site && !dh_map_get(&progress[index].results, stack))
        dh_with_heap(NULL, match_stack, &(struct site_query){index, stack});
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
        !debugger_wants(dh_heap_descriptor.more_requests.frees, slot.meta->number) ||
        !dh_debugger_is_attached())
        return;
    dh_notice("breaking just before block {%" PRIu64 "} is given to %s", (uint64_t)slot.meta->number,
              call.name);
    dh_debug_break(DH_EVENT_FREE, call.frame);
}

enum { BREAK_WAIT_MICROSECONDS = 200 };

static uint64_t failed_number;

void dh_triggers_init(void)
{
    const struct dh_options *options = &dh_settings;
    if (dh_process.is_child)
        dh_triggers_reset_in_child();
    if (options->break_alloc)
        _crtBreakAlloc = (long)options->break_alloc;
    _crtDbgFlag |= (int)(options->check_every << 16) | (options->delay_free ? _CRTDBG_DELAY_FREE_MEM_DF : 0);
    if (options->fail_alloc || options->guard_pages.mode == DH_GUARD_CHOSEN || options->watch ||
        options->plan || options->fail_site || options->list_sites || options->peak)
        dh_slow_path_flags |= DH_HAS_TRIGGERS;
}

void dh_triggers_reset_in_child(void)
{
    if (_crtBreakAlloc == (long)dh_settings.break_alloc ||
        debugger_wants(dh_heap_descriptor.requests.breaks, (uint64_t)_crtBreakAlloc))
        _crtBreakAlloc = -1;
    dh_settings.break_alloc = dh_settings.fail_alloc = dh_settings.fail_site = dh_settings.list_sites = 0;
    dh_settings.watch = 0;
    if (dh_heap_descriptor.requests.any && !dh_debugger_is_attached())
        dh_heap_descriptor.requests.any = 0;
}

static bool is_break_due(const struct dh_alloc_context *alloc, long number)
{
    return (number == _crtBreakAlloc ||
            debugger_wants(dh_heap_descriptor.requests.breaks, (uint64_t)number)) &&
           number != alloc->broke_at && !dh_tls.internal_depth;
}

/* Only one thread breaks at an allocation number. The others wait until that thread has used the number. */
static uint32_t breaking_thread;

void dh_break_if_due(struct dh_alloc_context *alloc, long number)
{
    uint32_t nobody = 0;
    if (!is_break_due(alloc, number) ||
        (!__atomic_compare_exchange_n(&breaking_thread, &nobody, dh_thread_id(), false, __ATOMIC_ACQUIRE,
                                      __ATOMIC_RELAXED) &&
         nobody != dh_thread_id()))
        return;
    if (number != __atomic_load_n(&_lRequestCurr, __ATOMIC_RELAXED)) {
        __atomic_store_n(&breaking_thread, 0, __ATOMIC_RELEASE);
        return;
    }
    alloc->broke_at = number;
    dh_break_before_allocation(number, alloc->args.size, alloc->call);
}

void dh_end_break(const struct dh_alloc_context *alloc)
{
    if (DH_UNLIKELY(alloc->broke_at) && breaking_thread == dh_thread_id())
        __atomic_store_n(&breaking_thread, 0, __ATOMIC_RELEASE);
}

static bool should_fail(const struct dh_alloc_context *alloc, uint64_t number)
{
    bool by_site = dh_settings.fail_site && dh_site_signature(alloc->stack) == dh_settings.fail_site;
    bool by_number =
        number == dh_settings.fail_alloc || debugger_wants(dh_heap_descriptor.requests.failures, number);
    /* A failed allocation uses no number, so the next attempt has the same one, and must succeed. */
    if (!by_site && (!by_number || number == failed_number))
        return false;
    failed_number = number;
    dh_settings.fail_site = 0;
    dh_run_summary_write((struct dh_run_record){DH_RUN_ALLOC_FAILED, .number = number});
    return true;
}

static bool wants_guard_page(const struct dh_alloc_args *args, uint64_t number)
{
    const struct dh_guard_choice *choice = &dh_settings.guard_pages;
    return choice->mode == DH_GUARD_CHOSEN &&
           (choice->number ? number == choice->number
                           : args->size >= choice->sizes.least && args->size <= choice->sizes.most);
}

enum dh_alloc_action dh_lock_and_check_triggers(struct dh_alloc_context *alloc)
{
    for (;;) {
        if (!dh_lock())
            return DH_REENTERED;
        long number = _lRequestCurr;
        if (DH_LIKELY(!is_break_due(alloc, number)))
            break;
        dh_unlock();
        dh_break_if_due(alloc, number);
        if (alloc->broke_at != number)
            dh_usleep(BREAK_WAIT_MICROSECONDS);
    }
    dh_end_break(alloc);
    if (dh_tls.internal_depth ||
        DH_LIKELY(!(dh_slow_path_flags & DH_HAS_TRIGGERS) && !dh_heap_descriptor.requests.any))
        return DH_PROCEED;
    uint64_t number = (uint64_t)_lRequestCurr;
    if (dh_settings.list_sites)
        dh_sites_on_alloc(alloc->stack, number);
    if (should_fail(alloc, number))
        return DH_INJECT_FAILURE;
    alloc->placement = DH_PLACE_NORMAL;
    if (number == dh_settings.watch || debugger_wants(dh_heap_descriptor.requests.watches, number))
        alloc->placement = DH_PLACE_WATCHED;
    else if (wants_guard_page(&alloc->args, number))
        alloc->placement = DH_PLACE_GUARDED;
    return DH_PROCEED;
}
