#include "runtime/diagnostics/crt_dump.h"

#include "output/crt_text.h"
#include "output/stack_text.h"
#include "runtime/diagnostics/crt_pipeline.h"
#include "runtime/diagnostics/crt_reclassify.h"
#include "runtime/diagnostics/debugger_events.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/heap/lookup.h"
#include "runtime/os/lock.h"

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
static bool flush_text(struct dh_text *text)
{
    struct dh_crt_report report = {.type = _CRT_WARN, .message = text->data};
    text->length = 0;
    if (dh_crt_send(&report) == 1)
        dh_debug_break(DH_EVENT_ERROR);
    return report.was_handled;
}

static void dump_block(struct dh_text *text, const struct entry *entry)
{
    const struct dh_block_info *block = &entry->info;
    if (block->has_location) {
        dh_crt_write_file(text, block);
        flush_text(text);
    }
    dh_printf(text, "{%" PRIu64 "} ", (uint64_t)block->meta.number);
    flush_text(text);
    dh_crt_write_block(text, block);
    bool was_handled = flush_text(text);
    _CRT_DUMP_CLIENT client = block->meta.type == _CLIENT_BLOCK ? dh_crt_dump_client : NULL;
    if (client && is_still_live(block)) {
        client((void *)block->address, block->size);
    } else {
        dh_crt_write_data(text, entry->bytes, dh_min(block->size, DH_CRT_DUMP_BYTES));
        flush_text(text);
    }
    if (was_handled || !dh_crt_shows_details(_CRT_WARN))
        return;
    text->in_full = true;
    dh_write_stack(text, block->allocated);
    dh_crt_print(text->length ? text->data : NULL);
    text->length = 0;
}

static void dump_blocks(void *argument)
{
    struct dump *dump = argument;
    struct dh_text text = {.arena = &dump->arena};
    DH_EACH(entry, &dump->entries)
        dump_block(&text, entry);
}

/* The blocks are collected first, so that what the hooks allocate is not in the dump. */
void dh_crt_dump_objects(uint64_t since, const char *heading, struct dh_call call)
{
    struct dump dump = {.since = since};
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
