/* The runtime's helper processes, `dbgheap symbolize` and `dbgheap describe`. They use libdw, which allocates
 * and so cannot run inside the program. inspect/serialize.h has the protocol. */
#include "base/procfs.h"
#include "cli.h"
#include "commands/location_text.h"
#include "inspect/serialize.h"
#include "readers/symbols.h"
#include "readers/type_inference.h"
#include "subcommands.h"

#include <signal.h>
#include <stdio.h>
#include <unistd.h>

/* Propagating types copies the whole heap, which would delay the exit report too long above TYPED_SLOTS_MAX
 * slots. */
enum { TYPED_SLOTS_MAX = 2000000 };

static struct dh_message read_request(void)
{
    struct dh_message request = {.arena = &dh_cli_arena};
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    request.bytes.items =
        isatty(STDIN_FILENO) ? NULL
                             : dh_read_to_end(request.arena, STDIN_FILENO, PTRDIFF_MAX, &request.bytes.count);
    if (!request.bytes.items)
        dh_fail(request.arena, "this command is for libdbgheap's own use");
    return request;
}

static int write_answer(const struct dh_message *answer)
{
    return answer->bytes.count &&
           fwrite(answer->bytes.items, 1, answer->bytes.count, stdout) != answer->bytes.count;
}

int dh_cli_symbolize(char **argv)
{
    (void)argv;
    struct dh_message request = read_request();
    struct dh_message answer = {.arena = request.arena};
    /* The parent shares the program's memory, and so has the same files loaded. */
    struct dh_target target = {request.arena, dh_format("/proc/%d/exe", getppid()), .live_thread = getppid()};
    dh_trace_list traces = dh_message_take_locations(&request);
    dh_symbolize(&target.reader, request.arena, traces.items, traces.count);
    dh_message_put_frames(&answer, traces.items, traces.count);
    return write_answer(&answer);
}

static size_t read_memory(struct dh_reader *reader, uint64_t address, void *buffer, size_t length)
{
    (void)reader;
    ssize_t got = pread(DH_HELPER_MEMORY_FD, buffer, length, (off_t)address);
    return got > 0 ? (size_t)got : 0;
}

static void describe_location(struct dh_target *target, struct dh_heap *heap,
                              struct dh_type_inference *inference, uint64_t address,
                              struct dh_message *answer)
{
    struct dh_roots roots = {0};
    struct dh_reference reference = {.address = address};
    struct dh_root data = {.kind = DH_ROOT_MAPPING};
    struct dh_text text = {.arena = target->arena};
    struct dh_json json = {.text = &(struct dh_text){.arena = target->arena}};
    target->reader.list_mappings(&target->reader, target->arena, &roots.mappings);
    reference.root = dh_heap_find(heap, address, &(struct dh_block){0}) ? NULL : &data;
    struct dh_ptr_description location = dh_describe_pointer(target, heap, inference, &roots, &reference);
    dh_write_ptr_location(&text, &location);
    dh_json_open_ptr_location(&json, &location);
    dh_json_close(&json);
    dh_message_put_string(answer, text.data);
    dh_message_put_string(answer, json.text->data);
}

int dh_cli_describe(char **argv)
{
    (void)argv;
    struct dh_message request = read_request();
    struct dh_message answer = {.arena = request.arena};
    struct dh_target target = {.arena = request.arena};
    dh_open_stopped_process(&target, (int)dh_message_take_number(&request));
    target.reader.descriptor = dh_message_take_number(&request);
    target.reader.read = read_memory;
    struct dh_heap *heap = dh_heap_open(request.arena, &target.reader);
    struct dh_type_inference *inference = dh_type_inference_create(
        &target, heap, dh_traces_create(request.arena, &target.reader), TYPED_SLOTS_MAX);
    if (dh_message_take_number(&request) == DH_QUERY_LOCATION)
        describe_location(&target, heap, inference, dh_message_take_number(&request), &answer);
    for (uint64_t address; (address = dh_message_take_number(&request));) {
        struct dh_block block;
        dh_message_put_string(
            &answer, dh_heap_find(heap, address, &block) ? dh_block_type_name(inference, &block) : NULL);
    }
    return write_answer(&answer);
}
