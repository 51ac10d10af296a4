#include "runtime/diagnostics/self_reader.h"

#include "base/procfs.h"
#include "output/stack_text.h"
#include "runtime/diagnostics/log.h"
#include "runtime/diagnostics/symbolizer.h"
#include "runtime/heap/spans.h"
#include "runtime/os/alt_stacks.h"
#include "runtime/os/lock.h"
#include "runtime/os/stop_the_world.h"
#include "runtime/stacks/capture.h"
#include "runtime/stacks/modules.h"

/* The kernel does the reading, and says so where we would fault. */
static size_t read_safely(struct dh_reader *reader, uint64_t address, void *buffer, size_t length)
{
    (void)reader;
    return dh_proc_read_memory(0, address, buffer, length);
}

static const void *map(struct dh_reader *reader, uint64_t address, size_t length)
{
    (void)reader, (void)length;
    return (const void *)address;
}

static struct dh_addr_range next_resident(struct dh_reader *reader, struct dh_addr_range range)
{
    (void)reader;
    return dh_proc_next_resident(0, range);
}

static void list_mappings(struct dh_reader *reader, struct dh_arena *arena, dh_mappings *mappings)
{
    uint64_t probe;
    if (!dh_read(reader, (uint64_t)&dh_heap_descriptor, &probe, sizeof probe))
        dh_fail(arena,
                "the process may not read its own memory: both process_vm_readv and /proc are refused");
    dh_proc_list_mappings(arena, 0, mappings);
}

struct dh_reader dh_self_reader = {
    .descriptor = (uint64_t)&dh_heap_descriptor,
    .read = read_safely,
    .map = map,
    .next_resident = next_resident,
    .list_mappings = list_mappings,
    .list_threads = dh_stop_the_world,
    .symbolize = dh_helper_symbolize,
};

struct dh_arena dh_permanent_arena;
struct dh_suppressions dh_self_suppressions;

struct dh_trace_cache *dh_self_traces(void)
{
    static struct dh_trace_cache *traces;
    static uint32_t epoch;
    if (!traces)
        traces = dh_traces_create(&dh_permanent_arena, &dh_self_reader);
    if (epoch != dh_module_epoch)
        traces->modules = (struct dh_map){0}; /* their records say by now that they are closed */
    epoch = dh_module_epoch;
    return traces;
}

static struct dh_arena span_cache_arena; /* owns the latest list of spans */

struct locked_call {
    struct dh_arena *arena;
    void (*work)(void *argument);
    void *argument;
    bool is_done;
};

static void invoke(void *argument)
{
    const struct locked_call *call = argument;
    dh_permanent_arena.on_failure = call->arena->on_failure;
    call->work(call->argument);
}

static void lock_and_run(void *argument)
{
    struct locked_call *call = argument;
    struct dh_arena *arena = call->arena;
    int saved = errno;
    bool taken = dh_lock();
    arena->error[0] = '\0';
    call->is_done = dh_try(arena, invoke, call);
    if (!call->is_done && !*arena->error)
        memcpy(arena->error, *span_cache_arena.error ? span_cache_arena.error : dh_permanent_arena.error,
               sizeof arena->error);
    dh_unlock_and_yield(taken);
    if (!call->is_done && !dh_process.is_exiting)
        dh_notice("could not inspect the heap: %s", arena->error);
    errno = saved;
}

bool dh_run_locked(struct dh_arena *arena, void (*work)(void *argument), void *argument)
{
    struct locked_call call = {arena, work, argument, false};
    dh_call_on_alt_stack(lock_and_run, &call);
    return call.is_done;
}

struct inspection {
    struct dh_arena *arena;
    void (*work)(struct dh_heap *heap, void *argument);
    void *argument;
    bool interrupts_heap_call;
};

/* Reading and sorting the spans for each error of a flood would make it quadratic. */
static struct dh_heap *open_cached(struct dh_arena *arena)
{
    static struct dh_heap *cached;
    static uint64_t cached_at;
    if (!cached || cached_at != dh_span_changes) {
        cached = NULL;
        dh_arena_clear(&span_cache_arena);
        span_cache_arena.on_failure = arena->on_failure;
        cached = dh_heap_open(&span_cache_arena, &dh_self_reader);
        cached_at = dh_span_changes;
    }
    return dh_heap_reopen(arena, cached);
}

static void open_and_work(void *argument)
{
    const struct inspection *inspection = argument;
    struct dh_heap *heap = inspection->interrupts_heap_call ? dh_heap_open(inspection->arena, &dh_self_reader)
                                                            : open_cached(inspection->arena);
    heap->is_changing = inspection->interrupts_heap_call;
    inspection->work(heap, inspection->argument);
}

bool dh_with_heap(struct dh_arena *arena, void (*work)(struct dh_heap *heap, void *argument), void *argument)
{
    return dh_run_locked(arena, open_and_work,
                         &(struct inspection){arena, work, argument, dh_lock_is_mine()});
}

bool dh_with_heap_on_this_stack(struct dh_arena *arena, void (*work)(struct dh_heap *heap, void *argument),
                                void *argument)
{
    struct locked_call call = {arena, open_and_work,
                               &(struct inspection){arena, work, argument, dh_lock_is_mine()}, false};
    lock_and_run(&call);
    return call.is_done;
}

struct write_stack_args {
    struct dh_text *text;
    uint32_t id;
};

static void write_stack(void *argument)
{
    const struct write_stack_args *args = argument;
    const struct dh_stack_trace *trace = dh_trace_of(dh_self_traces(), args->id);
    dh_traces_resolve(dh_self_traces());
    dh_write_stack(args->text, trace);
}

void dh_write_own_stack(struct dh_text *text, dh_frame_ptr frame)
{
    dh_run_locked(text->arena, write_stack, &(struct write_stack_args){text, dh_stack_for_report(frame)});
}

void dh_log_own_stack(dh_frame_ptr frame)
{
    struct dh_arena arena = {0};
    struct dh_text stack = dh_log_text(&arena);
    dh_write_own_stack(&stack, frame);
    dh_log(stack.data, stack.length);
    dh_arena_clear(&arena);
}
