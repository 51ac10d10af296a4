#include "runtime/diagnostics/crt_dump.h"

#include "base/strings.h"
#include "inspect/frames.h"
#include "output/crt_text.h"
#include "output/stack_text.h"
#include "runtime/diagnostics/crt_pipeline.h"
#include "runtime/diagnostics/debugger_events.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/heap/lookup.h"
#include "runtime/os/lock.h"
#include "runtime/os/process.h"
#include "runtime/stacks/origin.h"

_CRT_DUMP_CLIENT dh_crt_dump_client;

bool dh_crt_counts_as_leak(unsigned type)
{
    return type == _NORMAL_BLOCK || type == _CLIENT_BLOCK ||
           (type == _CRT_BLOCK && (_crtDbgFlag & _CRTDBG_CHECK_CRT_DF));
}

struct entry {
    struct dh_block_info info;
    uint8_t bytes[DH_CRT_DUMP_BYTES];
};

struct dump {
    struct dh_arena arena;
    uint64_t since;
    dh_frame_ptr frame;
    bool clients_only;
    DH_ARRAY(struct entry) entries;
};

static bool is_dumped(const struct dh_block *block, void *context)
{
    const struct dump *dump = context;
    return dump->clients_only ? block->meta.type == _CLIENT_BLOCK : dh_crt_counts_as_leak(block->meta.type);
}

static void collect_blocks(struct dh_heap *heap, void *argument)
{
    struct dump *dump = argument;
    dh_pairs list = dh_heap_list(heap, dump->since, is_dumped, dump);
    DH_EACH(pair, &list) {
        struct dh_block block = dh_heap_block(heap, pair->value);
        struct entry entry = {{.address = block.extent.data, .size = block.extent.size, .meta = block.meta},
                              {0}};
        if (!dump->clients_only) {
            entry.info = dh_describe_block(heap, dh_self_traces(), &block);
            dh_read(heap->reader, block.extent.data, entry.bytes,
                    dh_min(block.extent.size, DH_CRT_DUMP_BYTES));
        }
        DH_PUSH(heap->arena, &dump->entries) = entry;
    }
    if (!dump->clients_only && dh_crt_shows_details(_CRT_WARN))
        dh_traces_resolve(dh_self_traces());
}

/* An earlier callback, or another thread, may have freed it. */
static bool is_still_live(const struct dh_block_info *block)
{
    struct dh_slot_ref slot;
    bool taken = dh_lock();
    bool is_there = dh_find_block((void *)block->address, &slot) && slot.meta->state == DH_LIVE &&
                    slot.meta->number == block->meta.number;
    dh_unlock_if(taken);
    return is_there;
}

/* Sends the text as one report and empties it. Returns whether a hook took it. */
static bool flush_text(struct dh_text *text, dh_frame_ptr frame)
{
    struct dh_crt_report report = {.type = _CRT_WARN, .message = text->data};
    text->length = 0;
    if (dh_crt_send(&report) == 1)
        dh_debug_break(DH_EVENT_ERROR, frame);
    return report.was_handled;
}

static void dump_block(struct dh_text *text, const struct entry *entry, dh_frame_ptr frame)
{
    const struct dh_block_info *block = &entry->info;
    if (block->has_location) {
        dh_crt_write_file(text, block);
        flush_text(text, frame);
    }
    dh_printf(text, "{%" PRIu64 "} ", (uint64_t)block->meta.number);
    flush_text(text, frame);
    dh_crt_write_block(text, block);
    bool was_handled = flush_text(text, frame);
    _CRT_DUMP_CLIENT client = block->meta.type == _CLIENT_BLOCK ? dh_crt_dump_client : NULL;
    if (client && is_still_live(block)) {
        client((void *)block->address, block->size);
    } else {
        dh_crt_write_data(text, entry->bytes, dh_min(block->size, DH_CRT_DUMP_BYTES));
        flush_text(text, frame);
    }
    if (was_handled || !dh_crt_shows_details(_CRT_WARN))
        return;
    dh_write_stack(text, block->allocated);
    dh_crt_print(text->length ? text->data : NULL);
    text->length = 0;
}

static void dump_blocks(void *argument)
{
    struct dump *dump = argument;
    struct dh_text text = {.arena = &dump->arena, .in_full = dh_settings.full_stacks};
    DH_EACH(entry, &dump->entries)
        dump_block(&text, entry, dump->frame);
}

/* The blocks are collected first, so that what the hooks allocate is not in the dump. */
void dh_crt_dump_objects(uint64_t since, const char *heading, struct dh_call call)
{
    struct dump dump = {.since = since, .frame = call.frame};
    dh_crt_reclassify();
    dh_with_heap(&dump.arena, collect_blocks, &dump);
    if (heading)
        dh_crt_reportf(_CRT_WARN, call, "%s", heading);
    dh_crt_reportf(_CRT_WARN, call, DH_CRT_DUMP_BEGIN);
    dh_try(&dump.arena, dump_blocks, &dump);
    dh_arena_clear(&dump.arena);
    dh_crt_reportf(_CRT_WARN, call, DH_CRT_DUMP_END);
}

bool dh_crt_dump_leaks(struct dh_call call)
{
    bool any = false;
    dh_crt_reclassify();
    for (unsigned type = 0; type < DH_TYPE_COUNT; type++)
        any |= dh_crt_counts_as_leak(type) && dh_heap_descriptor.counters.blocks[type];
    if (any)
        dh_crt_dump_objects(0, DH_CRT_LEAKS_FOUND, call);
    return any;
}

void dh_crt_each_client(_CrtDoForAllClientObjectsCallback callback, void *context)
{
    struct dump dump = {.clients_only = true};
    dh_with_heap(&dump.arena, collect_blocks, &dump);
    DH_EACH(entry, &dump.entries)
        if (is_still_live(&entry->info))
            callback((void *)entry->info.address, context);
    dh_arena_clear(&dump.arena);
}

static uint64_t word_at(uint64_t address)
{
    uint64_t word = 0;
    dh_read(&dh_self_reader, address, &word, sizeof word);
    return word;
}

/* A type_info holds its name, and then its base, or a count and its first base. */
static bool is_facet_class(uint64_t vtable)
{
    enum { BASES_MAX = 16 };
    static const char *const names[] = {"NSt6locale5facetE", "NSt3__16locale5facetE", NULL};
    uint64_t type = word_at(vtable - sizeof vtable);
    for (int depth = 0; depth < BASES_MAX && dh_module_at(type); depth++) {
        char name[32] = "";
        dh_read(&dh_self_reader, word_at(type + 8), name, sizeof name - 1);
        if (dh_has_any_prefix(name, names))
            return true;
        type = dh_module_at(word_at(type + 16)) ? word_at(type + 16) : word_at(type + 24);
    }
    return false;
}

static bool is_facet(uint64_t vtable)
{
    static struct {
        uint64_t vtable;
        bool is_facet;
    } known[61];
    size_t at = vtable % DH_COUNT(known);
    if (known[at].vtable != vtable && dh_module_at(vtable)) {
        known[at].vtable = vtable;
        known[at].is_facet = is_facet_class(vtable);
    }
    return known[at].vtable == vtable && known[at].is_facet;
}

static bool is_crt_array(uint64_t data, uint64_t count)
{
    struct dh_slot_ref slot;
    return dh_find_block((void *)data, &slot) && slot.meta->type == DH_TYPE_CRT &&
           dh_slot_extent(slot).size == count * sizeof data;
}

/* libstdc++'s locale::_Impl has a reference count, its facets, their number, their caches and its names. Its
 * emergency exception pool has one of two sizes, and starts with that size while it is unused. */
static bool looks_like_cxx_runtime_block(struct dh_slot_ref slot)
{
    enum { LOCALE_SIZE = 40, OLD_POOL_SIZE = 72704, POOL_SIZE = 73728 };
    struct dh_extent extent = dh_slot_extent(slot);
    const uint64_t *words = (const uint64_t *)extent.data;
    if (slot.span->has_user_protection || extent.size < 2 * sizeof *words || extent.data % sizeof *words)
        return false;
    if (slot.meta->alloc_kind == DH_MALLOC)
        return (extent.size == OLD_POOL_SIZE || extent.size == POOL_SIZE) && words[0] == extent.size &&
               !words[1];
    return slot.meta->alloc_kind == DH_NEW &&
           (is_facet(words[0]) || (extent.size == LOCALE_SIZE && is_crt_array(words[1], words[2]) &&
                                   is_crt_array(words[3], words[2])));
}

/* Symbolizing a stack starts a helper process, so it is done only for modules that contain a framework's
 * types. */
static bool may_be_test_framework(const struct dh_stack_trace *trace)
{
    static const char *const words[] = {"N7testing4TestE", "N5Catch12ITestInvokerE", "N7doctest9IReporterE",
                                        "N5boost9unit_test13test_observerE"};
    static struct dh_map results;
    static char yes, no;
    const struct dh_location *location = trace->locations.items;
    const struct dh_location *end = location + trace->locations.count;
    while (location < end && dh_is_library_module(location->module))
        location++;
    const struct dh_rt_module *module = location < end ? dh_modules[dh_module_at(location->address)] : NULL;
    void **result = dh_map_at(&dh_permanent_arena, &results, (uintptr_t)module);
    for (size_t i = 0; module && !*result && i < DH_COUNT(words); i++)
        *result = dh_module_contains(module, words[i]) ? &yes : NULL;
    *result = *result ? *result : &no;
    return *result == &yes;
}

static bool is_test_framework(const struct dh_stack_trace *trace)
{
    return dh_user_frame(trace) && dh_is_framework_frame(dh_user_frame(trace));
}

static void reclassify(void *arena)
{
    static uint64_t seen;
    dh_tls.locked_outside_heap_call = true;
    struct dh_trace_cache *traces = dh_self_traces();
    dh_pairs candidates = {0};
    struct dh_slot_ref slot;
    uint64_t newer = UINT64_MAX;
    for (const dh_header *header = _pFirstBlock;
         header && dh_find_block(header + 1, &slot) && dh_is_listed(*slot.meta) && slot.meta->number > seen &&
         slot.meta->number < newer;
         header = header->pBlockHeaderNext) {
        newer = slot.meta->number;
        if (slot.meta->type != DH_TYPE_NORMAL)
            continue;
        if (looks_like_cxx_runtime_block(slot))
            dh_set_slot_block_type(slot, _CRT_BLOCK);
        else if (may_be_test_framework(dh_trace_of(traces, slot.meta->stack)))
            DH_PUSH(arena, &candidates) = (struct dh_pair){(uint64_t)(header + 1), slot.meta->stack};
    }
    seen = (uint64_t)_lRequestCurr - 1;
    if (candidates.count)
        dh_traces_resolve(traces);
    DH_EACH(candidate, &candidates)
        if (is_test_framework(dh_trace_of(traces, (uint32_t)candidate->value)) &&
            dh_find_block((void *)candidate->key, &slot))
            dh_set_slot_block_type(slot, _CRT_BLOCK);
}

void dh_crt_reclassify(void)
{
    struct dh_arena arena = {0};
    if (dh_lock_is_mine())
        return;
    dh_run_locked(&arena, reclassify, &arena);
    dh_tls.locked_outside_heap_call = false;
    dh_arena_clear(&arena);
}
