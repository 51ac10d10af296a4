#include "runtime/diagnostics/self_reader.h"

#include "base/procfs.h"
#include "inspect/check.h"
#include "output/stack_text.h"
#include "runtime/diagnostics/log.h"
#include "runtime/diagnostics/symbolizer.h"
#include "runtime/heap/spans.h"
#include "runtime/os/alt_stacks.h"
#include "runtime/os/lock.h"
#include "runtime/os/stop_the_world.h"
#include "runtime/stacks/capture.h"
#include "runtime/stacks/modules.h"

/* The kernel does the reading, so a bad address gives an error instead of a fault. */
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

static struct dh_addr_range next_shared(struct dh_reader *reader, const struct dh_mapping *mapping,
                                        struct dh_addr_range range)
{
    (void)reader;
    return dh_proc_next_shared(0, mapping, range);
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
    .next_shared = next_shared,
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
        traces->modules = (struct dh_map){0}; /* reread them, since some are now closed */
    epoch = dh_module_epoch;
    return traces;
}

static struct dh_arena span_cache_arena; /* owns the cached list of spans */

/* The span list is cached. Reading and sorting it for every error would make many errors cost quadratic
 * time. */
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

/* Exactly one of the two functions is set. */
struct locked_call {
    struct dh_arena *arena;
    void (*work)(void *argument);
    void (*work_on_heap)(struct dh_heap *heap, void *argument);
    void *argument;
    bool is_done;
};

static struct dh_heap *open_heap(struct dh_arena *arena, bool is_changing)
{
    struct dh_heap *heap = is_changing ? dh_heap_open(arena, &dh_self_reader) : open_cached(arena);
    heap->is_changing = is_changing;
    return heap;
}

/* Like dh_try, but it also catches failures of the arenas that outlive the call. */
static bool try_call(const struct locked_call *call, bool interrupts_heap_call)
{
    jmp_buf on_failure;
    dh_permanent_arena.on_failure = call->arena->on_failure = &on_failure;
    if (_setjmp(on_failure))
        return false; /* NOLINT(clang-analyzer-core.StackAddressEscape): the caller restores both */
    if (call->work)
        call->work(call->argument);
    else
        call->work_on_heap(open_heap(call->arena, interrupts_heap_call), call->argument);
    return true;
}

static void run_locked(void *argument)
{
    struct locked_call *call = argument;
    struct dh_arena temporary = {0};
    struct dh_arena *arena = call->arena = call->arena ? call->arena : &temporary;
    int saved = errno;
    bool taken = dh_lock();
    jmp_buf *outer = arena->on_failure;
    jmp_buf *outer_permanent = dh_permanent_arena.on_failure;
    arena->error[0] = '\0';
    call->is_done = try_call(call, !taken);
    arena->on_failure = outer;
    dh_permanent_arena.on_failure = outer_permanent;
    if (!call->is_done && !*arena->error)
        memcpy(arena->error, *span_cache_arena.error ? span_cache_arena.error : dh_permanent_arena.error,
               sizeof arena->error);
    dh_unlock_and_yield(taken);
    if (!call->is_done && !dh_process.is_exiting)
        dh_notice("could not inspect the heap: %s", arena->error);
    dh_arena_clear(&temporary);
    call->arena = NULL;
    errno = saved;
}

bool dh_run_locked(struct dh_arena *arena, void (*work)(void *argument), void *argument)
{
    struct locked_call call = {arena, .work = work, .argument = argument};
    dh_call_on_alt_stack(run_locked, &call);
    return call.is_done;
}

bool dh_with_heap(struct dh_arena *arena, void (*work)(struct dh_heap *heap, void *argument), void *argument)
{
    struct locked_call call = {arena, .work_on_heap = work, .argument = argument};
    dh_call_on_alt_stack(run_locked, &call);
    return call.is_done;
}

struct damage_query {
    uint64_t first_number;
    bool is_damaged;
};

static void find_any_damage(struct dh_heap *heap, void *argument)
{
    struct damage_query *query = argument;
    dh_damages damages = {0};
    heap->checked_from = query->first_number;
    dh_check_heap(heap, &damages);
    query->is_damaged = damages.count != 0;
}

bool dh_heap_is_damaged(uint64_t first_number)
{
    struct damage_query query = {first_number, false};
    run_locked(&(struct locked_call){.work_on_heap = find_any_damage, .argument = &query});
    return query.is_damaged;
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
