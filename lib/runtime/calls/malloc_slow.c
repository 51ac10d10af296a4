#include "runtime/calls/malloc_slow.h"

#include "output/crt_text.h"
#include "runtime/blame/plan.h"
#include "runtime/calls/call_events.h"
#include "runtime/calls/foreign_malloc.h"
#include "runtime/calls/hooks.h"
#include "runtime/diagnostics/crt_pipeline.h"
#include "runtime/diagnostics/debugger_events.h"
#include "runtime/diagnostics/log.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/heap/blocks.h"
#include "runtime/heap/protection.h"
#include "runtime/heap/reentrant_pool.h"
#include "runtime/heap/sampling.h"
#include "runtime/heap/thread_heap.h"
#include "runtime/os/lock.h"
#include "runtime/signals/dispositions.h"
#include "runtime/signals/faults.h"
#include "runtime/signals/watch.h"
#include "runtime/stacks/capture.h"

static void report_bad_type(const struct dh_alloc_args *args, bool is_resize, struct dh_call call)
{
    if (is_resize && args->file)
        dh_crt_reportf(_CRT_ERROR, call, DH_CRT_BAD_TYPE DH_CRT_LOCATION, args->file, args->line);
    else
        dh_crt_reportf(_CRT_ERROR, call, DH_CRT_BAD_TYPE);
}

void dh_warn_negative_size(size_t size, dh_frame_ptr frame)
{
    enum { NOTICES_MAX = 8 };
    static dh_stack_id warned[NOTICES_MAX];
    static size_t warned_count;
    dh_stack_id stack = dh_capture_stack(frame);
    for (size_t i = 0; i < dh_min(warned_count, NOTICES_MAX); i++)
        if (warned[i] == stack)
            return;
    if (warned_count >= NOTICES_MAX || !dh_policy.prints_notices || !dh_process.reports_exit)
        return;
    warned[__atomic_fetch_add(&warned_count, 1, __ATOMIC_RELAXED) % NOTICES_MAX] = stack;
    dh_notice("notice: an allocation of %" PRId64 " bytes fails, since that size is negative", (int64_t)size);
    dh_log_own_stack(frame);
}

bool dh_pre_alloc(struct dh_alloc_context *alloc, void *old)
{
    const struct dh_alloc_args *args = &alloc->args;
    if (DH_UNLIKELY(!dh_can_use_fast_path())) {
        dh_before_heap_call(old, true, alloc->call);
        long number = __atomic_load_n(&_lRequestCurr, __ATOMIC_RELAXED);
        dh_break_if_due(alloc, number);
        if (alloc->broke_at != number && dh_matches_break_filter(alloc))
            dh_break_before_allocation(number, args->size, alloc->call);
        if (!dh_hook_allows_allocation(args, old, number, alloc->call)) {
            dh_end_break(alloc);
            return false;
        }
    }
    if (DH_UNLIKELY(!dh_block_type_is_valid(args->block_type) ||
                    (old && args->block_type == _IGNORE_BLOCK)) &&
        args->size <= DH_SIZE_MAX)
        report_bad_type(args, old != NULL, alloc->call);
    if (DH_UNLIKELY(args->size > PTRDIFF_MAX))
        dh_warn_negative_size(args->size, alloc->call.frame);
    return true;
}

DH_COLD static void warn_of_no_room(enum dh_placement wanted, uint64_t number)
{
    static bool warned[DH_PLACE_WATCHED + 1];
    if (__atomic_exchange_n(&warned[wanted], true, __ATOMIC_RELAXED))
        return;
    if (wanted == DH_PLACE_WATCHED) {
        dh_notice("notice: cannot watch allocation {%" PRIu64
                  "}: there is no room for its pages, or the process forbids writable code",
                  number);
    } else {
        dh_notice("notice: out of memory mappings for guard pages at allocation {%" PRIu64
                  "}; blocks that get none have guard bytes only. Narrow --guard-pages=MIN..MAX, or raise "
                  "vm.max_map_count",
                  number);
    }
}

static bool take_sample(const struct dh_alloc_context *alloc)
{
    const struct dh_alloc_args *args = &alloc->args;
    if (dh_tls.internal_depth || args->alignment > DH_PAGE || !dh_sample_is_due(alloc->stack, args->size))
        return false;
    dh_note_sample(alloc->stack, args->size);
    return dh_is_sampling = dh_segv_handler_is_ours();
}

/* The caller holds the lock. */
static char *place_block(struct dh_alloc_context *alloc, struct dh_slot_ref *slot)
{
    enum dh_placement wanted = alloc->placement;
    if (dh_uses_thread_heaps() && !dh_tls.thread_heap && !dh_tls.internal_depth)
        dh_attach_thread_heap();
    if (wanted == DH_PLACE_WATCHED) {
        dh_install_handlers();
        alloc->placement = dh_watch_prepare() ? DH_PLACE_WATCHED : DH_PLACE_NORMAL;
    }
    if (wanted == DH_PLACE_NORMAL && take_sample(alloc))
        alloc->placement = DH_PLACE_GUARDED;
    char *data = dh_block_init(alloc, slot);
    if (DH_UNLIKELY(alloc->placement != wanted) && wanted != DH_PLACE_NORMAL && data)
        warn_of_no_room(wanted, slot->meta->number);
    return data;
}

void *dh_do_alloc(struct dh_alloc_context *alloc)
{
    struct dh_alloc_args *args = &alloc->args;
    args->alignment = dh_max(args->alignment, args->offset % DH_ALIGNMENT ? 1 : DH_ALIGNMENT);
    if (args->size > DH_SIZE_MAX || args->alignment > DH_SIZE_MAX)
        return dh_fail_with_errno(ENOMEM);
    enum dh_alloc_action action = dh_lock_and_check_triggers(alloc);
    if (action == DH_REENTERED)
        return dh_reentrant_pool_allocate(args->size, args->alignment);
    struct dh_slot_ref slot;
    char *data = action == DH_INJECT_FAILURE ? NULL : place_block(alloc, &slot);
    dh_unlock();
    if (!data)
        return dh_fail_with_errno(ENOMEM);
    dh_block_fill(alloc, slot, data);
    if (!alloc->copy_size)
        dh_watch_arm(slot);
    if (dh_settings.plan && !dh_tls.internal_depth && !alloc->copy_size)
        dh_plan_on_alloc(alloc, slot.meta->number, data);
    return data;
}

static int effective_block_type(int block_type)
{
    bool ignored = dh_tls.ignore_depth || !(_crtDbgFlag & _CRTDBG_ALLOC_MEM_DF);
    if (ignored && _BLOCK_TYPE(block_type) != _CRT_BLOCK)
        return _IGNORE_BLOCK;
    return dh_block_type_is_valid(block_type) ? block_type : _NORMAL_BLOCK;
}

static void *alloc_internal(struct dh_alloc_context *alloc)
{
    alloc->args.block_type = _CRT_BLOCK;
    alloc->args.file = NULL;
    alloc->args.line = 0;
    dh_tls.internal_depth++;
    void *data = dh_do_alloc(alloc);
    dh_tls.internal_depth--;
    return data;
}

void *dh_malloc_slow(const struct dh_alloc_args *args, struct dh_call call)
{
    if (DH_UNLIKELY(dh_slow_path_flags & DH_FOREIGN_MALLOC) && dh_should_forward(args))
        return dh_foreign_malloc(args);
    struct dh_alloc_context alloc = {.args = *args, .call = call};
    alloc.stack = dh_tls.internal_depth ? 0 : dh_capture_stack(call.frame);
    if (dh_tls.internal_depth || dh_stack_id_origin(alloc.stack) == DH_ORIGIN_DEBUGGER)
        return alloc_internal(&alloc);
    if (args->block_type == DH_BLOCK_TYPE_AUTO)
        alloc.args.block_type = dh_default_block_type(alloc.stack);
    if (!dh_pre_alloc(&alloc, NULL))
        return dh_fail_with_errno(ENOMEM);
    alloc.args.block_type = effective_block_type(alloc.args.block_type);
    void *data = dh_do_alloc(&alloc);
    dh_end_break(&alloc);
    dh_after_heap_call();
    return data;
}
