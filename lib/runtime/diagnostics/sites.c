#include "runtime/diagnostics/sites.h"

#include "runtime/diagnostics/run_summary_writer.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/os/process.h"

struct site {
    struct dh_stack_trace *trace;
    uint64_t signature;
    uint64_t first_number;
};

static struct dh_map by_id;
static DH_ARRAY(struct site *) in_order;

struct query {
    dh_stack_id id;
    uint64_t number; /* of an allocation at this stack, or 0 to only look it up */
    struct site *site;
};

static void look_up(void *argument)
{
    struct query *query = argument;
    struct dh_trace_cache *traces = dh_self_traces();
    void **known = dh_map_at(traces->arena, &by_id, query->id);
    if (!*known) {
        struct site *site = DH_ARENA_NEW(traces->arena, struct site);
        site->trace = dh_trace_of(traces, query->id & DH_STACK_ID_INDEX);
        site->signature = dh_trace_signature(site->trace);
        *known = site;
    }
    query->site = *known;
    if (query->number && !query->site->first_number) {
        query->site->first_number = query->number;
        DH_PUSH(traces->arena, &in_order) = query->site;
    }
}

uint64_t dh_site_signature(dh_stack_id site)
{
    struct query query = {.id = site};
    return dh_try(&dh_permanent_arena, look_up, &query) ? query.site->signature : 0;
}

void dh_sites_on_alloc(dh_stack_id site, uint64_t number)
{
    /* The dynamic loader aborts if it cannot allocate thread-local storage, so failing it tests nothing. */
    if (dh_stack_id_origin(site) != DH_ORIGIN_LOADER)
        dh_try(&dh_permanent_arena, look_up, &(struct query){site, number, NULL});
}

static void write_all(void *unused)
{
    (void)unused;
    dh_traces_resolve(dh_self_traces());
    DH_EACH(site, &in_order)
        dh_run_summary_stack(&dh_permanent_arena,
                             (struct dh_run_stack){(*site)->signature, (*site)->first_number},
                             (*site)->trace);
}

void dh_sites_write(void)
{
    if (dh_settings.list_sites && in_order.count)
        dh_try(&dh_permanent_arena, write_all, NULL);
}
