#include "runtime/diagnostics/sites.h"

#include "output/stack_text.h"
#include "runtime/diagnostics/run_summary_writer.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/os/process.h"

struct site {
    struct dh_stack_trace *trace;
    uint64_t signature;
    uint64_t first_number;
};

static struct dh_map by_id;
static DH_ARRAY(struct site *) noticed;

struct query {
    dh_stack_id id;
    uint64_t number; /* of an allocation to notice, or 0 */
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
        DH_PUSH(traces->arena, &noticed) = query->site;
    }
}

uint64_t dh_site_signature(dh_stack_id site)
{
    struct query query = {.id = site};
    return dh_try(&dh_permanent_arena, look_up, &query) ? query.site->signature : 0;
}

void dh_sites_on_alloc(dh_stack_id site, uint64_t number)
{
    /* The loader aborts when it has no memory for a thread-local, and no program can help that. */
    if (dh_stack_id_origin(site) != DH_ORIGIN_LOADER)
        dh_try(&dh_permanent_arena, look_up, &(struct query){site, number, NULL});
}

static void write_all(void *unused)
{
    (void)unused;
    struct dh_text text = {.arena = &dh_permanent_arena};
    dh_traces_resolve(dh_self_traces());
    DH_EACH(site, &noticed) {
        dh_printf(&text, "site %" PRIu64 " %" PRIu64 "\n", (*site)->first_number, (*site)->signature);
        dh_write_stack(&text, (*site)->trace);
    }
    dh_run_summary_append(text.data, text.length);
}

void dh_sites_write(void)
{
    if (dh_settings.list_sites && noticed.count)
        dh_try(&dh_permanent_arena, write_all, NULL);
}
