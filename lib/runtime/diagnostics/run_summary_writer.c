#include "runtime/diagnostics/run_summary_writer.h"

#include "inspect/frames.h"
#include "output/stack_text.h"
#include "runtime/diagnostics/log.h"
#include "runtime/diagnostics/self_reader.h"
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
        DH_RUN_END, .end = {(uint64_t)_lRequestCurr, dh_heap_descriptor.counters.total_bytes,
                            !__libc_single_threaded, dh_settings.exact && !dh_exact_gap()}});
}

struct site {
    struct dh_stack_trace *trace;
    uint64_t signature;
    uint64_t first_number;
};

static struct dh_map sites_by_id;
static DH_ARRAY(struct site *) sites_in_order;

struct site_query {
    dh_stack_id id;
    uint64_t number; /* of an allocation at this stack, or 0 to only look it up */
    struct site *site;
};

static void look_up_site(void *argument)
{
    struct site_query *query = argument;
    struct dh_trace_cache *traces = dh_self_traces();
    void **known = dh_map_at(traces->arena, &sites_by_id, query->id);
    if (!*known) {
        struct site *site = DH_ARENA_NEW(traces->arena, struct site);
        site->trace = dh_trace_of(traces, query->id & DH_STACK_ID_INDEX);
        site->signature = dh_trace_signature(site->trace);
        *known = site;
    }
    query->site = *known;
    if (query->number && !query->site->first_number) {
        query->site->first_number = query->number;
        DH_PUSH(traces->arena, &sites_in_order) = query->site;
    }
}

uint64_t dh_site_signature(dh_stack_id site)
{
    struct site_query query = {.id = site};
    return dh_try(&dh_permanent_arena, look_up_site, &query) ? query.site->signature : 0;
}

void dh_sites_on_alloc(dh_stack_id site, uint64_t number)
{
    /* The dynamic loader aborts if it cannot allocate thread-local storage, so failing it tests nothing. */
    if (dh_stack_id_origin(site) != DH_ORIGIN_LOADER)
        dh_try(&dh_permanent_arena, look_up_site, &(struct site_query){site, number, NULL});
}

static void write_sites(void *unused)
{
    (void)unused;
    dh_traces_resolve(dh_self_traces());
    DH_EACH(site, &sites_in_order) {
        struct dh_text frames = {.arena = &dh_permanent_arena};
        dh_write_stack(&frames, (*site)->trace);
        struct dh_run_record record = {DH_RUN_STACK, .stack = {(*site)->signature, (*site)->first_number},
                                       .text = frames.data};
        size_t capacity = sizeof record + frames.length;
        append(&record, dh_alloc(&dh_permanent_arena, capacity, 1), capacity);
    }
}

void dh_sites_write(void)
{
    if (dh_settings.list_sites && sites_in_order.count)
        dh_try(&dh_permanent_arena, write_sites, NULL);
}
