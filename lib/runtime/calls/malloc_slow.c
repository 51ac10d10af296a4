#include "runtime/calls/malloc_slow.h"

#include "output/crt_text.h"
#include "runtime/blame/plan.h"
#include "runtime/calls/attention.h"
#include "runtime/calls/breaks.h"
#include "runtime/calls/call_events.h"
#include "runtime/calls/foreign_malloc.h"
#include "runtime/calls/hooks.h"
#include "runtime/diagnostics/crt_pipeline.h"
#include "runtime/diagnostics/debugger_events.h"
#include "runtime/diagnostics/log.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/heap/lanes.h"
#include "runtime/heap/reentrant_pool.h"
#include "runtime/heap/sampling.h"
#include "runtime/heap/watched_pages.h"
#include "runtime/os/lock.h"
#include "runtime/signals/dispositions.h"
#include "runtime/signals/faults.h"
#include "runtime/signals/watch.h"
#include "runtime/stacks/capture.h"

static void report_bad_type(const struct dh_alloc_args *request, bool is_resize, struct dh_call call)
{
    if (is_resize && request->file)
        dh_crt_reportf(_CRT_ERROR, call, DH_CRT_BAD_TYPE DH_CRT_LOCATION, request->file, request->line);
    else
        dh_crt_reportf(_CRT_ERROR, call, DH_CRT_BAD_TYPE);
}

void dh_warn_negative_size(size_t size, dh_frame_ptr frame)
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

bool dh_pre_alloc(struct dh_ticket *ticket, void *old)
{
    const struct dh_alloc_args *request = &ticket->order.request;
    if (DH_UNLIKELY(!dh_can_use_fast_path())) {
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
    if (DH_UNLIKELY(!dh_block_type_is_valid(request->block_type) ||
                    (old && request->block_type == _IGNORE_BLOCK)) &&
        request->size <= DH_SIZE_MAX)
        report_bad_type(request, old != NULL, ticket->call);
    if (DH_UNLIKELY(request->size > PTRDIFF_MAX))
        dh_warn_negative_size(request->size, ticket->call.frame);
    return true;
}

DH_COLD static void warn_of_no_room(enum dh_placement wanted, uint64_t number)
{
    static bool told[DH_PLACE_WATCHED + 1];
    if (__atomic_exchange_n(&told[wanted], true, __ATOMIC_RELAXED))
        return;
    if (wanted == DH_PLACE_WATCHED)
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

static bool is_sample(const struct dh_alloc_context *order)
{
    const struct dh_alloc_args *request = &order->request;
    if (dh_tls.internal_depth || request->alignment > DH_PAGE ||
        !dh_sample_is_due(order->site, request->size))
        return false;
    dh_note_sample(order->site, request->size);
    return dh_is_sampling = dh_segv_handler_is_ours();
}

/* The caller holds the lock. */
static char *make(struct dh_alloc_context *order, struct dh_slot_ref *place)
{
    enum dh_placement wanted = order->placement;
    if (dh_uses_thread_heaps() && !dh_tls.thread_heap && !dh_tls.internal_depth)
        dh_attach_thread_heap();
    if (wanted == DH_PLACE_WATCHED) {
        dh_install_handlers();
        order->placement = dh_watch_prepare() ? DH_PLACE_WATCHED : DH_PLACE_NORMAL;
    }
    if (wanted == DH_PLACE_NORMAL && is_sample(order))
        order->placement = DH_PLACE_GUARDED;
    char *data = dh_block_init(order, place);
    if (DH_UNLIKELY(order->placement != wanted) && wanted != DH_PLACE_NORMAL && data)
        warn_of_no_room(wanted, place->record->number);
    return data;
}

void *dh_do_alloc(struct dh_ticket *ticket)
{
    struct dh_alloc_context *order = &ticket->order;
    struct dh_alloc_args *request = &order->request;
    request->alignment = dh_max(request->alignment, request->offset % DH_ALIGNMENT ? 1 : DH_ALIGNMENT);
    if (request->size > DH_SIZE_MAX || request->alignment > DH_SIZE_MAX)
        return dh_fail_with_errno(ENOMEM);
    enum dh_alloc_action action = dh_lock_and_check_triggers(ticket);
    if (action == DH_REENTERED)
        return dh_reentrant_pool_allocate(request->size, request->alignment);
    struct dh_slot_ref place;
    char *data = action == DH_INJECT_FAILURE ? NULL : make(order, &place);
    dh_unlock();
    if (!data)
        return dh_fail_with_errno(ENOMEM);
    dh_block_fill(order, place, data);
    if (place.span->watched && !order->copy_size)
        dh_watch_arm(place);
    if (dh_settings.plan && !dh_tls.internal_depth && !order->copy_size)
        dh_plan_on_alloc(order, place.record->number, data);
    return data;
}

static int use_for(int block_type)
{
    bool ignored = dh_tls.ignore_depth || !(_crtDbgFlag & _CRTDBG_ALLOC_MEM_DF);
    if (ignored && _BLOCK_TYPE(block_type) != _CRT_BLOCK)
        return _IGNORE_BLOCK;
    return dh_block_type_is_valid(block_type) ? block_type : _NORMAL_BLOCK;
}

static void *allocate_privately(struct dh_ticket *ticket)
{
    ticket->order.request.block_type = _CRT_BLOCK;
    dh_tls.internal_depth++;
    void *data = dh_do_alloc(ticket);
    dh_tls.internal_depth--;
    return data;
}

void *dh_malloc_slow(const struct dh_alloc_args *request, struct dh_call call)
{
    if (DH_UNLIKELY(dh_slow_path_flags & DH_MAYBE_BYPASSED) && dh_should_forward(request))
        return dh_foreign_malloc(request);
    struct dh_ticket ticket = {{.request = *request}, .call = call};
    struct dh_alloc_context *order = &ticket.order;
    order->site = dh_tls.internal_depth ? 0 : dh_capture_stack(call.frame);
    if (dh_tls.internal_depth || dh_stack_id_origin(order->site) == DH_ORIGIN_DEBUGGER)
        return allocate_privately(&ticket);
    if (request->block_type == DH_BLOCK_TYPE_AUTO)
        order->request.block_type = dh_default_block_type(order->site);
    if (!dh_pre_alloc(&ticket, NULL))
        return dh_fail_with_errno(ENOMEM);
    order->request.block_type = use_for(order->request.block_type);
    void *data = dh_do_alloc(&ticket);
    dh_end_break(&ticket);
    dh_after_heap_call();
    return data;
}
