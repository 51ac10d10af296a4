#include "runtime/errors.h"

#include "report/crt_text.h"
#include "report/valgrind.h"
#include "runtime/crt_report.h"
#include "runtime/debugger.h"
#include "runtime/exit.h"
#include "runtime/findings_file.h"
#include "runtime/lock.h"
#include "runtime/output.h"
#include "runtime/self.h"

/* All that happened of one kind, at one stack, to blocks from one stack. */
struct entry {
    size_t index; /* in `recorded` */
    bool suppressed;
};

struct dh_batch_item {
    struct dh_error error;
    uint64_t key;
    bool is_known;
    bool is_new;
    bool is_suppressed;
    bool is_assertion;
    struct dh_text for_log;
    struct dh_text literal;
    struct dh_text details;
    struct dh_text whereabouts;
};

static dh_errors recorded;
static struct dh_map entries;
static uint64_t suppressed_count;

static uint64_t key_of(const struct dh_error *error, uint32_t stack, uint32_t allocation_stack)
{
    return (uint64_t)error->kind << 56 | (uint64_t)stack << 28 | allocation_stack;
}

static void count_again(const struct entry *entry)
{
    if (entry->suppressed)
        suppressed_count++;
    else
        recorded.items[entry->index].count++;
}

bool dh_error_repeats(const struct dh_error *error, uint32_t stack, uint32_t allocation_stack)
{
    if (!dh_process.preloaded || dh_crt_is_listening())
        return false;
    bool taken = dh_lock();
    const struct entry *entry = dh_map_get(&entries, key_of(error, stack, allocation_stack));
    if (entry)
        count_again(entry);
    dh_unlock_if(taken);
    return entry != NULL;
}

void dh_batch_add(struct dh_batch *batch, struct dh_error error, bool is_known)
{
    error.found = batch->call.name;
    error.stack = batch->stack ? dh_trace_of(dh_self_traces(), batch->stack) : NULL;
    error.count = 1;
    DH_PUSH(&batch->job, &batch->items) = (struct dh_batch_item){
        .error = error, .key = key_of(&error, batch->stack, error.block.record.stack), .is_known = is_known};
}

static void record(struct dh_batch_item *item)
{
    struct dh_job *job = &dh_lasting_job;
    void **known = dh_map_at(job, &entries, item->key);
    if (*known) {
        count_again(*known);
        item->is_suppressed = ((struct entry *)*known)->suppressed;
        return;
    }
    item->is_suppressed = item->error.stack && dh_suppresses_error(&dh_own_suppressions, &item->error);
    item->is_new = !item->is_suppressed;
    suppressed_count += item->is_suppressed;
    struct entry *entry = DH_NEW_OBJECT(job, struct entry);
    *entry = (struct entry){recorded.count, item->is_suppressed};
    if (item->is_new) {
        struct dh_error kept = item->error;
        if (kept.block.file)
            kept.block.file = dh_copy_string(job, kept.block.file, strlen(kept.block.file));
        DH_PUSH(job, &recorded) = kept;
        dh_findings_error(&kept);
    }
    *known = entry;
}

static bool goes_to_log(const struct dh_batch *batch)
{
    return dh_process.preloaded || dh_settings.log_file || batch->gravity == DH_AS_ACCESS;
}

static void word_for_log(struct dh_job *job, struct dh_batch_item *item)
{
    struct dh_advice advice = dh_own_advice(job);
    item->for_log = dh_log_text(job);
    if (dh_settings.log_format == DH_LOG_VALGRIND)
        dh_valgrind_error(&item->for_log, getpid(), &item->error);
    else
        dh_write_error(&item->for_log, &item->error, &advice);
}

static void word_for_crt(struct dh_batch *batch, struct dh_batch_item *item)
{
    item->literal = item->details = item->whereabouts = (struct dh_text){.job = &batch->job};
    item->is_assertion = !dh_crt_write_error(&item->literal, &item->error);
    if (item->is_assertion && batch->gravity == DH_AS_WARNING)
        dh_put(&item->literal, "\n");
    if (!dh_process.preloaded) {
        struct dh_advice advice = dh_own_advice(&batch->job);
        dh_write_error_details(&item->details, &item->error, &advice);
    }
    const struct dh_batch_item *next = item + 1;
    bool ends_block = next == batch->items.items + batch->items.count ||
                      next->error.block.address != item->error.block.address;
    if (batch->gravity == DH_AS_CHECK && ends_block && item->error.block.address)
        dh_crt_write_whereabouts(&item->whereabouts, &item->error.block);
}

void dh_batch_word(struct dh_batch *batch)
{
    if (!batch->items.count)
        return;
    dh_traces_resolve(dh_self_traces());
    DH_EACH(item, &batch->items) {
        if (!item->is_known)
            record(item);
        if (item->is_new && goes_to_log(batch))
            word_for_log(&batch->job, item);
        bool heard = !dh_process.preloaded || batch->gravity == DH_AS_CHECK || dh_crt_is_listening();
        if (heard && batch->gravity != DH_AS_ACCESS && !item->is_suppressed)
            word_for_crt(batch, item);
    }
}

/* Returns whether the report asks for a break. */
static bool send_to_crt(const struct dh_batch *batch, const struct dh_batch_item *item)
{
    bool is_grave = batch->gravity == DH_AS_ERROR;
    struct dh_crt_report report = {
        .type = !is_grave            ? _CRT_WARN
                : item->is_assertion ? _CRT_ASSERT
                                     : _CRT_ERROR,
        .message = item->literal.data,
        .details = item->whereabouts.length ? NULL : item->details.data,
        .skips_stderr = dh_process.preloaded && batch->gravity != DH_AS_CHECK,
        .never_aborts = dh_process.preloaded || dh_option_was_given(&dh_settings, "on-error"),
    };
    bool breaks = dh_crt_send(&report) == 1;
    report.message = item->whereabouts.data;
    report.details = item->details.data;
    return (item->whereabouts.length && dh_crt_send(&report) == 1) || breaks;
}

bool dh_batch_deliver(struct dh_batch *batch)
{
    int saved = errno;
    bool any_new = false;
    bool breaks = false;
    DH_EACH(item, &batch->items) {
        any_new |= item->is_new;
        dh_log(item->for_log.data, item->for_log.length);
        breaks |= item->literal.length && send_to_crt(batch, item);
    }
    dh_job_deinit(&batch->job);
    if (any_new)
        dh_tell_parent_of_defect();
    if (batch->gravity != DH_AS_ACCESS &&
        (breaks || (any_new && dh_process.preloaded && dh_debugger_is_attached())))
        dh_trap(DH_STOP_ERROR);
    if (any_new && dh_settings.on_error == DH_ON_ERROR_ABORT && batch->gravity != DH_AS_ACCESS)
        dh_abort();
    errno = saved;
    return any_new;
}

void dh_errors_fill_in(struct dh_report *report)
{
    report->has_errors = true;
    report->errors = recorded;
    report->suppressed_errors = suppressed_count;
}

void dh_errors_reset_in_child(void)
{
    recorded = (dh_errors){0};
    entries = (struct dh_map){0};
    suppressed_count = 0;
}
