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

struct note {
    struct dh_block_info info;
    uint8_t bytes[DH_CRT_DUMP_BYTES];
};

struct dump {
    struct dh_arena arena;
    uint64_t since;
    bool clients_only;
    DH_ARRAY(struct note) notes;
};

static bool is_dumped(const struct dh_block *block, void *context)
{
    const struct dump *dump = context;
    return dump->clients_only ? block->meta.type == _CLIENT_BLOCK : dh_crt_counts_as_leak(block->meta.type);
}

static void take_notes(struct dh_heap *heap, void *argument)
{
    struct dump *dump = argument;
    dh_pairs list = dh_heap_list(heap, dump->since, is_dumped, dump);
    DH_EACH(pair, &list) {
        struct dh_block block = dh_heap_block(heap, pair->value);
        struct note note = {{.address = block.extent.data, .size = block.extent.size, .meta = block.meta},
                            {0}};
        if (!dump->clients_only) {
            note.info = dh_describe_block(heap, dh_self_traces(), &block);
            dh_read(heap->reader, block.extent.data, note.bytes,
                    dh_min(block.extent.size, DH_CRT_DUMP_BYTES));
        }
        DH_PUSH(heap->arena, &dump->notes) = note;
    }
    if (!dump->clients_only && dh_crt_shows_details(_CRT_WARN))
        dh_traces_resolve(dh_self_traces());
}

/* An earlier callback, or another thread, may have freed it. */
static bool is_still_there(const struct dh_block_info *block)
{
    struct dh_slot_ref place;
    bool taken = dh_lock();
    bool is_there = dh_find_block((void *)block->address, &place) && place.record->state == DH_LIVE &&
                    place.record->number == block->meta.number;
    dh_unlock_if(taken);
    return is_there;
}

/* Sends the text as one report and empties it. Returns whether a hook took it. */
static bool send_piece(struct dh_text *piece)
{
    struct dh_crt_report report = {.type = _CRT_WARN, .message = piece->data};
    piece->length = 0;
    if (dh_crt_send(&report) == 1)
        dh_debug_break(DH_EVENT_ERROR);
    return report.was_handled;
}

static void dump_block(struct dh_text *piece, const struct note *note)
{
    const struct dh_block_info *block = &note->info;
    if (block->has_location) {
        dh_crt_write_file(piece, block);
        send_piece(piece);
    }
    dh_printf(piece, "{%" PRIu64 "} ", (uint64_t)block->meta.number);
    send_piece(piece);
    dh_crt_write_block(piece, block);
    bool was_handled = send_piece(piece);
    _CRT_DUMP_CLIENT client = block->meta.type == _CLIENT_BLOCK ? dh_crt_dump_client : NULL;
    if (client && is_still_there(block)) {
        client((void *)block->address, block->size);
    } else {
        dh_crt_write_data(piece, note->bytes, dh_min(block->size, DH_CRT_DUMP_BYTES));
        send_piece(piece);
    }
    if (was_handled || !dh_crt_shows_details(_CRT_WARN))
        return;
    piece->in_full = true;
    dh_write_stack(piece, block->allocated);
    dh_crt_print(piece->length ? piece->data : NULL);
    piece->length = 0;
}

static void send_notes(void *argument)
{
    struct dump *dump = argument;
    struct dh_text piece = {.arena = &dump->arena};
    DH_EACH(note, &dump->notes)
        dump_block(&piece, note);
}

/* The notes come first, so that what the hooks allocate is not in the dump. */
void dh_crt_dump_objects(uint64_t since, const char *heading, struct dh_call call)
{
    struct dump dump = {.since = since};
    dh_crt_reclassify();
    dh_with_heap(&dump.arena, take_notes, &dump);
    if (heading)
        dh_crt_reportf(_CRT_WARN, call, "%s", heading);
    dh_crt_reportf(_CRT_WARN, call, DH_CRT_DUMP_BEGIN);
    dh_try(&dump.arena, send_notes, &dump);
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
    dh_with_heap(&dump.arena, take_notes, &dump);
    DH_EACH(note, &dump.notes)
        if (is_still_there(&note->info))
            callback((void *)note->info.address, context);
    dh_arena_clear(&dump.arena);
}
