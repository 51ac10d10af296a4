#include "runtime/diagnostics/errors.h"

#include "output/crt_text.h"
#include "output/valgrind.h"
#include "runtime/diagnostics/child_status.h"
#include "runtime/diagnostics/crt_pipeline.h"
#include "runtime/diagnostics/debugger_events.h"
#include "runtime/diagnostics/error_table.h"
#include "runtime/diagnostics/final_report.h"
#include "runtime/diagnostics/log.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/diagnostics/suppression_log.h"
#include "runtime/diagnostics/symbolizer.h"
#include "runtime/heap/quarantine.h"
#include "runtime/os/alt_stacks.h"
#include "runtime/os/process.h"
#include "runtime/stacks/unwind.h"

#include <sys/single_threaded.h>
#include <unistd.h>

struct dh_batch_item {
    struct dh_error error;
    uint64_t key;
    bool is_known;
    enum dh_error_status status;
    bool is_assertion;
    struct dh_text for_log;
    struct dh_text crt_text;
    struct dh_text details;
    struct dh_text location;
};

bool dh_error_repeats(const struct dh_error *error, uint32_t stack, uint32_t allocation_stack)
{
    return dh_policy.logs_errors && !dh_crt_has_hook_or_file() &&
           dh_error_table_count_again(dh_error_key(error->kind, stack, allocation_stack));
}

/* A stale pointer to an earlier block finds whatever is at its address now. A live block is the likely one
 * all the same, if it was overrun from its edge or went to the wrong function. */
static bool may_be_about_earlier_block(const struct dh_error *error)
{
    const struct dh_block_info *block = &error->block;
    bool is_at_edge =
        error->offset == (int64_t)block->size || (error->offset < 0 && error->offset >= -DH_ALIGNMENT);
    bool is_doubtful = dh_is_freed(block->meta) ||
                       (error->exact && error->kind <= DH_UNDERFLOW && !is_at_edge) ||
                       error->kind == DH_INVALID_FREE;
    return block->address && is_doubtful && (block->meta.reused || dh_was_in_earlier_span(block->address));
}

void dh_batch_add(struct dh_batch *batch, struct dh_error error, bool is_known)
{
    error.found_by = batch->call.name;
    error.stack = batch->stack ? dh_trace_of(dh_self_traces(), batch->stack) : NULL;
    error.count = 1;
    error.was_reused = may_be_about_earlier_block(&error);
    error.thread = __libc_single_threaded || !batch->stack ? 0 : dh_thread_id();
    error.freeing_thread = __libc_single_threaded ? 0 : dh_freeing_thread(error.block.address);
    DH_PUSH(&batch->arena, &batch->items) =
        (struct dh_batch_item){.error = error,
                               .key = dh_error_key(error.kind, batch->stack, error.block.meta.stack),
                               .is_known = is_known};
}

static bool goes_to_log(const struct dh_batch *batch)
{
    return dh_policy.logs_errors || dh_settings.log_file || batch->mode == DH_REPORT_IN_SIGNAL;
}

static void format_for_log(struct dh_arena *arena, struct dh_batch_item *item)
{
    struct dh_hints hints = dh_self_hints(arena);
    item->for_log = dh_log_text(arena);
    if (item->status == DH_NEW_ERROR && dh_settings.log_format == DH_LOG_VALGRIND)
        dh_valgrind_error(&item->for_log, getpid(), &item->error);
    else if (item->status == DH_NEW_ERROR)
        dh_write_error(&item->for_log, &item->error, &hints);
    dh_suggest_for_error(&item->for_log, &item->error);
}

static void format_for_crt(struct dh_batch *batch, struct dh_batch_item *item)
{
    item->crt_text = item->details = item->location =
        (struct dh_text){.arena = &batch->arena, .in_full = dh_settings.full_stacks};
    item->is_assertion = !dh_crt_write_error(&item->crt_text, &item->error);
    if (item->is_assertion && batch->mode == DH_REPORT_WARNING)
        dh_put(&item->crt_text, "\n");
    if (!dh_policy.logs_errors) {
        struct dh_hints hints = dh_self_hints(&batch->arena);
        dh_write_error_details(&item->details, &item->error, &hints);
    }
    const struct dh_batch_item *next = item + 1;
    bool ends_block = next == batch->items.items + batch->items.count ||
                      next->error.block.address != item->error.block.address;
    if (batch->mode == DH_REPORT_CHECK && ends_block && item->error.block.address)
        dh_crt_write_location(&item->location, &item->error.block);
}

static void record_and_format(void *argument)
{
    struct dh_batch *batch = argument;
    dh_traces_resolve(dh_self_traces());
    DH_EACH(item, &batch->items) {
        item->status = item->is_known ? DH_REPEATED_ERROR : dh_error_table_add(item->key, &item->error);
        /* An error that is folded into another may have a stack of its own, which needs its own suppression.
         */
        bool wants_suppression =
            dh_settings.gen_suppressions && !item->is_known && item->status != DH_SUPPRESSED_ERROR;
        if ((item->status == DH_NEW_ERROR || wants_suppression) && goes_to_log(batch))
            format_for_log(&batch->arena, item);
        bool goes_to_crt =
            !dh_policy.logs_errors || batch->mode == DH_REPORT_CHECK || dh_crt_has_hook_or_file();
        if (goes_to_crt && batch->mode != DH_REPORT_IN_SIGNAL && item->status != DH_SUPPRESSED_ERROR)
            format_for_crt(batch, item);
    }
}

static void request_symbols(void *request)
{
    const struct dh_trace_cache *traces = dh_self_traces();
    *(struct dh_symbol_request **)request =
        dh_symbols_request(traces->arena, traces->unresolved.items, traces->unresolved.count);
}

static void take_symbols(void *request)
{
    dh_symbols_take(request);
}

/* The program's other threads can use the heap while the helper reads the symbols. */
static void gather_and_record(void *argument)
{
    struct dh_batch *batch = argument;
    struct dh_symbol_request *request = NULL;
    bool taken = dh_lock_reports();
    if (dh_with_heap(&batch->arena, batch->gather, batch) && batch->items.count) {
        if (dh_run_locked(NULL, request_symbols, (void *)&request) && request) {
            dh_symbols_wait(request);
            dh_run_locked(NULL, take_symbols, request);
        }
        dh_run_locked(&batch->arena, record_and_format, batch);
    }
    dh_unlock_reports_if(taken);
}

/* Returns whether the report asks for a break. */
static bool send_to_crt(const struct dh_batch *batch, const struct dh_batch_item *item)
{
    bool is_error = batch->mode == DH_REPORT_ERROR;
    struct dh_crt_report report = {
        .type = !is_error            ? _CRT_WARN
                : item->is_assertion ? _CRT_ASSERT
                                     : _CRT_ERROR,
        .message = item->crt_text.data,
        .details = item->location.length ? NULL : item->details.data,
        .skips_stderr = dh_policy.logs_errors && batch->mode != DH_REPORT_CHECK,
        .never_aborts = dh_policy.obeys_on_error,
    };
    bool breaks = dh_crt_send(&report) == 1;
    report.message = item->location.data;
    report.details = item->details.data;
    return (item->location.length && dh_crt_send(&report) == 1) || breaks;
}

bool dh_batch_report(struct dh_batch *batch)
{
    int saved = errno;
    bool any_new = false;
    bool breaks = false;
    dh_call_on_alt_stack(gather_and_record, batch);
    DH_EACH(item, &batch->items) {
        any_new |= item->status == DH_NEW_ERROR;
        dh_log(item->for_log.data, item->for_log.length);
        breaks |= item->crt_text.length && send_to_crt(batch, item);
    }
    dh_arena_clear(&batch->arena);
    if (any_new) {
        dh_child_report_defect();
        dh_flush_report_files();
    }
    if (batch->mode != DH_REPORT_IN_SIGNAL &&
        (breaks || (any_new && dh_policy.logs_errors && dh_debugger_wants_error())))
        dh_debug_break(DH_EVENT_ERROR, batch->call.frame);
    if (any_new && dh_settings.on_error == DH_ON_ERROR_ABORT && batch->mode != DH_REPORT_IN_SIGNAL &&
        !dh_is_debugger_call(batch->call.frame))
        dh_abort();
    errno = saved;
    return any_new;
}
