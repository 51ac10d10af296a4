/* Checkpoints and dumps. The blocks are noted under the lock and reported after it, since that runs the
 * program's hooks. */
#include "report/crt_text.h"
#include "report/wording.h"
#include "runtime/blocks.h"
#include "runtime/crt_report.h"
#include "runtime/debugger.h"
#include "runtime/list.h"
#include "runtime/lock.h"
#include "runtime/self.h"

static _CRT_DUMP_CLIENT dump_client;

_CRT_DUMP_CLIENT _CrtSetDumpClient(_CRT_DUMP_CLIENT dump)
{
    return __atomic_exchange_n(&dump_client, dump, __ATOMIC_ACQ_REL);
}

_CRT_DUMP_CLIENT _CrtGetDumpClient(void)
{
    return __atomic_load_n(&dump_client, __ATOMIC_ACQUIRE);
}

static bool counts_as_leak(unsigned type)
{
    return type == _NORMAL_BLOCK || type == _CLIENT_BLOCK ||
           (type == _CRT_BLOCK && (_crtDbgFlag & _CRTDBG_CHECK_CRT_DF));
}

void _CrtMemCheckpoint(_CrtMemState *state)
{
    if (!dh_crt_require(state != NULL, "state != nullptr", DH_CALL(__func__)))
        return;
    bool taken = dh_lock();
    _CrtMemState now = {.pBlockHeader = _pFirstBlock,
                        .lHighWaterCount = dh_state.counters.peak_bytes,
                        .lTotalCount = dh_bytes_in_use(),
                        .lLatestRequest = _lRequestCurr - 1};
    memcpy(now.lCounts, dh_state.counters.blocks, sizeof now.lCounts);
    memcpy(now.lSizes, dh_state.counters.bytes, sizeof now.lSizes);
    dh_unlock_if(taken);
    *state = now;
}

int _CrtMemDifference(_CrtMemState *difference, const _CrtMemState *old, const _CrtMemState *now)
{
    if (!DH_REQUIRE(difference != NULL) || !DH_REQUIRE(old != NULL) || !DH_REQUIRE(now != NULL))
        return 0;
    _CrtMemState result = {.lHighWaterCount = now->lHighWaterCount - old->lHighWaterCount,
                           .lTotalCount = now->lTotalCount - old->lTotalCount};
    bool is_significant = false;
    for (unsigned type = 0; type < _MAX_BLOCKS; type++) {
        result.lCounts[type] = now->lCounts[type] - old->lCounts[type];
        result.lSizes[type] = now->lSizes[type] - old->lSizes[type];
        is_significant |= counts_as_leak(type) && (result.lCounts[type] || result.lSizes[type]);
    }
    *difference = result;
    return is_significant;
}

void _CrtMemDumpStatistics(const _CrtMemState *state)
{
    struct dh_call call = DH_CALL(__func__);
    if (!dh_crt_require(state != NULL, "state != nullptr", call))
        return;
    for (unsigned type = 0; type < _MAX_BLOCKS; type++)
        dh_crt_complain(_CRT_WARN, call, DH_CRT_TYPE_TOTAL, state->lSizes[type], state->lCounts[type],
                        dh_crt_type_name(type));
    dh_crt_complain(_CRT_WARN, call, DH_CRT_PEAK, state->lHighWaterCount);
    dh_crt_complain(_CRT_WARN, call, DH_CRT_TOTAL, state->lTotalCount);
}

struct note {
    struct dh_block_facts facts;
    uint8_t bytes[DH_CRT_DUMP_BYTES];
};

struct dump {
    struct dh_job job;
    uint64_t since;
    bool clients_only;
    DH_ARRAY(struct note) notes;
};

static bool is_dumped(const struct dh_block *block, void *context)
{
    const struct dump *dump = context;
    return dump->clients_only ? block->record.type == _CLIENT_BLOCK : counts_as_leak(block->record.type);
}

static void take_notes(struct dh_heap *heap, void *argument)
{
    struct dump *dump = argument;
    dh_pairs list = dh_heap_list(heap, dump->since, is_dumped, dump);
    DH_EACH(pair, &list) {
        struct dh_block block = dh_heap_block(heap, pair->value);
        struct note note = {{.address = block.extent.data, .size = block.extent.size, .record = block.record},
                            {0}};
        if (!dump->clients_only) {
            note.facts = dh_describe_block(heap, dh_self_traces(), &block);
            dh_read(heap->target, block.extent.data, note.bytes,
                    dh_min(block.extent.size, DH_CRT_DUMP_BYTES));
        }
        DH_PUSH(heap->job, &dump->notes) = note;
    }
    if (!dump->clients_only && dh_crt_shows_details(_CRT_WARN))
        dh_traces_resolve(dh_self_traces());
}

/* An earlier callback, or another thread, may have freed it. */
static bool is_still_there(const struct dh_block_facts *block)
{
    struct dh_place place;
    bool taken = dh_lock();
    bool is_there = dh_find_block((void *)block->address, &place) && place.record->state == DH_LIVE &&
                    place.record->number == block->record.number;
    dh_unlock_if(taken);
    return is_there;
}

/* Sends the text as one report and empties it. Returns whether a hook took it. */
static bool send_piece(struct dh_text *piece)
{
    struct dh_crt_report report = {.type = _CRT_WARN, .message = piece->data};
    piece->length = 0;
    if (dh_crt_send(&report) == 1)
        dh_trap(DH_STOP_ERROR);
    return report.was_handled;
}

static void dump_block(struct dh_text *piece, const struct note *note)
{
    const struct dh_block_facts *block = &note->facts;
    if (block->has_location) {
        dh_crt_write_file(piece, block);
        send_piece(piece);
    }
    dh_printf(piece, "{%" PRIu64 "} ", (uint64_t)block->record.number);
    send_piece(piece);
    dh_crt_write_block(piece, block);
    bool was_handled = send_piece(piece);
    _CRT_DUMP_CLIENT client = block->record.type == _CLIENT_BLOCK ? _CrtGetDumpClient() : NULL;
    if (client && is_still_there(block)) {
        client((void *)block->address, block->size);
    } else {
        dh_crt_write_data(piece, note->bytes, dh_min(block->size, DH_CRT_DUMP_BYTES));
        send_piece(piece);
    }
    if (was_handled || !dh_crt_shows_details(_CRT_WARN))
        return;
    dh_write_stack(piece, block->allocated);
    dh_crt_print(piece->length ? piece->data : NULL);
    piece->length = 0;
}

static void send_notes(void *argument)
{
    struct dump *dump = argument;
    struct dh_text piece = {.job = &dump->job};
    DH_EACH(note, &dump->notes)
        dump_block(&piece, note);
}

/* The notes come first, so that what the hooks allocate is not in the dump. */
static void dump_objects(uint64_t since, const char *heading, struct dh_call call)
{
    struct dump dump = {.since = since};
    dh_inspect(&dump.job, take_notes, &dump);
    if (heading)
        dh_crt_complain(_CRT_WARN, call, "%s", heading);
    dh_crt_complain(_CRT_WARN, call, DH_CRT_DUMP_BEGIN);
    dh_job_run(&dump.job, send_notes, &dump);
    dh_job_deinit(&dump.job);
    dh_crt_complain(_CRT_WARN, call, DH_CRT_DUMP_END);
}

void _CrtMemDumpAllObjectsSince(const _CrtMemState *state)
{
    dump_objects(state ? (uint64_t)state->lLatestRequest : 0, NULL, DH_CALL(__func__));
}

int _CrtDumpMemoryLeaks(void)
{
    _CrtMemState none = {0};
    _CrtMemState now;
    _CrtMemCheckpoint(&now);
    if (!_CrtMemDifference(&now, &none, &now))
        return 0;
    dump_objects(0, DH_CRT_LEAKS_FOUND, DH_CALL(__func__));
    return 1;
}

void _CrtDoForAllClientObjects(_CrtDoForAllClientObjectsCallback callback, void *context)
{
    if (!dh_crt_require(callback != NULL, "callback != nullptr", DH_CALL(__func__)) ||
        !(_crtDbgFlag & _CRTDBG_ALLOC_MEM_DF))
        return;
    struct dump dump = {.clients_only = true};
    dh_inspect(&dump.job, take_notes, &dump);
    DH_EACH(note, &dump.notes)
        if (is_still_there(&note->facts))
            callback((void *)note->facts.address, context);
    dh_job_deinit(&dump.job);
}
