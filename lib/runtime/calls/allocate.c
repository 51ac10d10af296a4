#include "runtime/calls/allocate.h"

#include "output/crt_text.h"
#include "runtime/blame/plan.h"
#include "runtime/calls/attention.h"
#include "runtime/calls/breaks.h"
#include "runtime/calls/bypass.h"
#include "runtime/calls/hooks.h"
#include "runtime/calls/observers.h"
#include "runtime/diagnostics/crt_pipeline.h"
#include "runtime/diagnostics/introspection.h"
#include "runtime/diagnostics/log.h"
#include "runtime/diagnostics/stops.h"
#include "runtime/heap/emergency.h"
#include "runtime/heap/lanes.h"
#include "runtime/heap/sampling.h"
#include "runtime/heap/watched_pages.h"
#include "runtime/os/lock.h"
#include "runtime/stacks/capture.h"
#include "runtime/traps/dispositions.h"
#include "runtime/traps/faults.h"
#include "runtime/traps/watch.h"

static void report_bad_type(const struct dh_alloc_args *request, bool is_resize, struct dh_call call)
{
    if (is_resize && request->file)
        dh_crt_complain(_CRT_ERROR, call, DH_CRT_BAD_TYPE DH_CRT_LOCATION, request->file, request->line);
    else
        dh_crt_complain(_CRT_ERROR, call, DH_CRT_BAD_TYPE);
}

void dh_tell_of_negative_size(size_t size, dh_frame_ptr frame)
{
    enum { NOTICES_MAX = 8 };
    static dh_stack_id told[NOTICES_MAX];
    static size_t told_count;
    dh_stack_id site = dh_capture_stack(frame);
    for (size_t i = 0; i < dh_min(told_count, NOTICES_MAX); i++)
        if (told[i] == site)
            return;
    if (told_count >= NOTICES_MAX || !dh_process.preloaded || !dh_process.reports_exit || dh_settings.quiet)
        return;
    told[__atomic_fetch_add(&told_count, 1, __ATOMIC_RELAXED) % NOTICES_MAX] = site;
    dh_notice("notice: an allocation of %" PRId64 " bytes fails, since that size is negative", (int64_t)size);
    dh_log_own_stack(frame);
}

bool dh_announce(struct dh_ticket *ticket, void *old)
{
    const struct dh_alloc_args *request = &ticket->order.request;
    if (DH_UNLIKELY(!dh_is_plain_sailing())) {
        dh_before_heap_call(old, true, ticket->call);
        long number = __atomic_load_n(&_lRequestCurr, __ATOMIC_RELAXED);
        dh_break_if_due(ticket, number);
        if (ticket->broke_at != number && dh_matches_break_filter(&ticket->order))
            dh_break_before_allocation(number, request->size, ticket->call);
        if (!dh_hook_allows_allocation(request, old, number, ticket->call)) {
            dh_end_break(ticket);
            return false;
        }
    }
    if (DH_UNLIKELY(!dh_use_is_valid(request->use) || (old && request->use == _IGNORE_BLOCK)) &&
        request->size <= DH_SIZE_MAX)
        report_bad_type(request, old != NULL, ticket->call);
    if (DH_UNLIKELY(request->size > PTRDIFF_MAX))
        dh_tell_of_negative_size(request->size, ticket->call.frame);
    return true;
}

DH_COLD static void tell_of_no_room(enum dh_housing wanted, uint64_t number)
{
    static bool told[DH_WATCHED + 1];
    if (__atomic_exchange_n(&told[wanted], true, __ATOMIC_RELAXED))
        return;
    if (wanted == DH_WATCHED)
        dh_notice("notice: cannot watch allocation {%" PRIu64
                  "}: there is no room for its pages, or the process forbids "
                  "writable code",
                  number);
    else
        dh_notice("notice: out of memory mappings for guard pages at allocation {%" PRIu64
                  "}; blocks that get none have guard bytes only. Narrow --guard-pages=MIN..MAX, or raise "
                  "vm.max_map_count",
                  number);
}

static bool is_sample(const struct dh_order *order)
{
    const struct dh_alloc_args *request = &order->request;
    if (dh_tls.private_depth || request->alignment > DH_PAGE || !dh_sample_is_due(order->site, request->size))
        return false;
    dh_note_sample(order->site, request->size);
    return dh_is_sampling = dh_sees_faults();
}

/* The caller holds the lock. */
static char *make(struct dh_order *order, struct dh_slot_ref *place)
{
    enum dh_housing wanted = order->housing;
    if (dh_wants_lanes() && !dh_tls.lane && !dh_tls.private_depth)
        dh_join_lane();
    if (wanted == DH_WATCHED) {
        dh_trap_signals();
        order->housing = dh_watch_prepare() ? DH_WATCHED : DH_ORDINARY;
    }
    if (wanted == DH_ORDINARY && is_sample(order))
        order->housing = DH_FENCED;
    char *data = dh_block_make(order, place);
    if (DH_UNLIKELY(order->housing != wanted) && wanted != DH_ORDINARY && data)
        tell_of_no_room(wanted, place->record->number);
    return data;
}

void *dh_fulfil(struct dh_ticket *ticket)
{
    struct dh_order *order = &ticket->order;
    struct dh_alloc_args *request = &order->request;
    request->alignment = dh_max(request->alignment, request->offset % DH_ALIGNMENT ? 1 : DH_ALIGNMENT);
    if (request->size > DH_SIZE_MAX || request->alignment > DH_SIZE_MAX)
        return dh_refuse(ENOMEM);
    enum dh_fate fate = dh_lock_for_number(ticket);
    if (fate == DH_FATE_INTERRUPTED)
        return dh_emergency_allocate(request->size, request->alignment);
    struct dh_slot_ref place;
    char *data = fate == DH_FATE_FAIL ? NULL : make(order, &place);
    dh_unlock();
    if (!data)
        return dh_refuse(ENOMEM);
    dh_block_fill(order, place, data);
    if (place.span->watched && !order->copied)
        dh_watch_arm(place);
    if (dh_settings.plan && !dh_tls.private_depth && !order->copied)
        dh_plan_notice(order, place.record->number, data);
    return data;
}

static int use_for(int use)
{
    bool ignored = dh_tls.ignore_depth || !(_crtDbgFlag & _CRTDBG_ALLOC_MEM_DF);
    if (ignored && _BLOCK_TYPE(use) != _CRT_BLOCK)
        return _IGNORE_BLOCK;
    return dh_use_is_valid(use) ? use : _NORMAL_BLOCK;
}

static void *allocate_privately(struct dh_ticket *ticket)
{
    ticket->order.request.use = _CRT_BLOCK;
    dh_tls.private_depth++;
    void *data = dh_fulfil(ticket);
    dh_tls.private_depth--;
    return data;
}

void *dh_allocate(const struct dh_alloc_args *request, struct dh_call call)
{
    if (DH_UNLIKELY(dh_attention & DH_MAYBE_BYPASSED) && dh_bypass_takes(request))
        return dh_bypass_allocate(request);
    struct dh_ticket ticket = {{.request = *request}, .call = call};
    struct dh_order *order = &ticket.order;
    order->site = dh_tls.private_depth ? 0 : dh_capture_stack(call.frame);
    if (dh_tls.private_depth || dh_stack_id_origin(order->site) == DH_ORIGIN_DEBUGGER)
        return allocate_privately(&ticket);
    if (request->use == DH_USE_BY_CALLER)
        order->request.use = dh_use_of(order->site);
    if (!dh_announce(&ticket, NULL))
        return dh_refuse(ENOMEM);
    order->request.use = use_for(order->request.use);
    void *data = dh_fulfil(&ticket);
    dh_end_break(&ticket);
    dh_after_heap_call();
    return data;
}
