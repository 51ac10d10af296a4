#include "inspect/stack_traces.h"

#include "inspect/heap.h"

struct dh_trace_cache *dh_traces_create(struct dh_arena *arena, struct dh_reader *reader)
{
    struct dh_trace_cache *traces = DH_ARENA_NEW(arena, struct dh_trace_cache);
    traces->arena = arena;
    traces->reader = reader;
    traces->descriptor = dh_descriptor_read(arena, reader);
    return traces;
}

static uint64_t read_word(struct dh_trace_cache *traces, uint64_t table, uint64_t index)
{
    uint64_t word;
    return dh_read(traces->reader, table + index * sizeof word, &word, sizeof word) ? word : 0;
}

const struct dh_module_view *dh_module_of(struct dh_trace_cache *traces, uint64_t index)
{
    if (!index || index >= DH_MAX_MODULES)
        return NULL;
    void **known = dh_map_at(traces->arena, &traces->modules, index);
    if (*known)
        return *known;
    struct dh_module module;
    if (!dh_read(traces->reader, read_word(traces, traces->descriptor->modules, index), &module,
                 sizeof module))
        return NULL;
    module.build_id_size = (uint32_t)dh_min(module.build_id_size, DH_BUILD_ID_MAX);
    const char *path = dh_read_string(traces->reader, traces->arena, module.path);
    struct dh_module_view *view = DH_ARENA_NEW(traces->arena, struct dh_module_view);
    *view = (struct dh_module_view){module, path ? path : "?"};
    return *known = view;
}

/* 0 for a damaged id. */
static uint64_t address_of(struct dh_trace_cache *traces, uint32_t id)
{
    if (!id || id / DH_STACK_CHUNK_WORDS >= DH_STACK_CHUNKS)
        return 0;
    uint64_t chunk = read_word(traces, traces->descriptor->stack_chunks, id / DH_STACK_CHUNK_WORDS);
    return chunk ? chunk + id % DH_STACK_CHUNK_WORDS * sizeof(uint64_t) : 0;
}

enum dh_origin dh_stack_origin(struct dh_trace_cache *traces, uint32_t id)
{
    void **known = dh_map_at(traces->arena, &traces->heads, id);
    if (!*known) {
        *known = DH_ARENA_NEW(traces->arena, struct dh_stack_head);
        dh_read(traces->reader, address_of(traces, id), *known, sizeof(struct dh_stack_head));
    }
    return ((const struct dh_stack_head *)*known)->origin;
}

static void read_trace(struct dh_trace_cache *traces, uint32_t id, struct dh_stack_trace *trace)
{
    uint64_t address = address_of(traces, id);
    struct dh_stack_head head;
    uint64_t frames[DH_MAX_FRAMES];
    if (!address || !dh_read(traces->reader, address, &head, sizeof head) || head.shown > DH_MAX_FRAMES ||
        !dh_read(traces->reader, address + sizeof head, frames, head.shown * sizeof *frames))
        return;
    trace->truncated = head.truncated || head.shown < head.count;
    for (size_t i = 0; i < head.shown; i++) {
        struct dh_location location = {dh_module_of(traces, frames[i] >> DH_FRAME_MODULE_SHIFT),
                                       DH_FRAME_ADDRESS(frames[i]) - 1};
        DH_PUSH(traces->arena, &trace->locations) = location;
    }
}

struct dh_stack_trace *dh_trace_of(struct dh_trace_cache *traces, uint32_t id)
{
    void **known = dh_map_at(traces->arena, &traces->by_id, id);
    if (*known)
        return *known;
    struct dh_stack_trace *trace = DH_ARENA_NEW(traces->arena, struct dh_stack_trace);
    read_trace(traces, id, trace);
    if (trace->locations.count)
        DH_PUSH(traces->arena, &traces->unresolved) = trace;
    return *known = trace;
}

void dh_traces_resolve(struct dh_trace_cache *traces)
{
    struct dh_reader *reader = traces->reader;
    if (traces->unresolved.count && reader->symbolize)
        reader->symbolize(reader, traces->arena, traces->unresolved.items, traces->unresolved.count);
    DH_EACH(trace, &traces->unresolved) {
        if ((*trace)->frames.count) {
            (*trace)->is_symbolized = true;
            (*trace)->truncated &= !dh_is_main(&(*trace)->frames.items[(*trace)->frames.count - 1]);
            continue;
        }
        DH_EACH(location, &(*trace)->locations)
            DH_PUSH(traces->arena, &(*trace)->frames) = (struct dh_frame){.location = *location};
    }
    traces->unresolved.count = 0;
}

bool dh_is_main(const struct dh_frame *frame)
{
    return frame->function && strcmp(frame->function, "main") == 0;
}

uint64_t dh_location_offset(struct dh_location location)
{
    return location.address - (location.module ? location.module->module.bias : 0);
}
