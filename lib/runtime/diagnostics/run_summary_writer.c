#include "runtime/diagnostics/run_summary_writer.h"

#include "output/stack_text.h"
#include "runtime/diagnostics/log.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/process.h"

#include <sys/single_threaded.h>

static void append(const struct dh_run_record *record, char *buffer, size_t capacity)
{
    if (dh_settings.findings)
        dh_append_to_file(dh_settings.findings, buffer, dh_run_record_encode(record, buffer, capacity));
}

void dh_run_summary_write(struct dh_run_record record)
{
    char buffer[sizeof record];
    append(&record, buffer, sizeof buffer);
}

void dh_run_summary_error(const struct dh_error *error)
{
    const struct dh_block_info *block = &error->block;
    dh_run_summary_write((struct dh_run_record){
        DH_RUN_ERROR, .error = {error->kind, error->exact, block->meta.number, block->size,
                                block->address ? dh_trace_signature(block->allocated) : 0}});
}

void dh_run_summary_stack(struct dh_arena *arena, struct dh_run_stack stack,
                          const struct dh_stack_trace *trace)
{
    struct dh_text frames = {.arena = arena};
    dh_write_stack(&frames, trace);
    struct dh_run_record record = {DH_RUN_STACK, .stack = stack, .text = frames.data};
    append(&record, dh_alloc(arena, sizeof record + frames.length, 1), sizeof record + frames.length);
}

void dh_run_summary_leaks(const struct dh_report *report)
{
    if (!dh_settings.findings)
        return;
    DH_EACH(leak, &report->leaks)
        if (leak->kind <= DH_INDIRECT)
            dh_run_summary_write((struct dh_run_record){
                DH_RUN_LEAK, .leak = {dh_trace_signature(leak->first.allocated), leak->blocks,
                                      leak->kind == DH_LOST ? leak->numbers.items[0] : 0}});
    dh_run_summary_write((struct dh_run_record){
        DH_RUN_END,
        .end = {(uint64_t)_lRequestCurr, dh_heap_descriptor.counters.total_bytes, !__libc_single_threaded}});
}
