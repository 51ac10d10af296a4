#include "runtime/blame/leak_tracker.h"

#include "inspect/leak_cause.h"
#include "runtime/blame/locals.h"
#include "runtime/diagnostics/final_report.h"
#include "runtime/diagnostics/run_summary_writer.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/diagnostics/symbolizer.h"
#include "runtime/stacks/capture.h"
#include "runtime/stacks/modules.h"
#include "runtime/stacks/unwind.h"

/* Limits. An event takes microseconds, and naming a holder starts a process. */
enum {
    TRACKED_MAX = 256,
    HOLDERS_MAX = 64,
    TRACED_SIZE_MAX = 4096, /* of the start of a block, which counts as the block */
    MASKED_WRITE_MAX = 64,
    EVENTS_MAX = 2000000,
    NAMINGS_MAX = 8,
    ALL_NAMINGS_MAX = 200,
};

static struct tracked_block {
    const struct dh_planned_leak *plan; /* NULL if this entry is free */
    struct dh_extent block;             /* cut to TRACED_SIZE_MAX */
    uint64_t number;
    uint64_t events; /* so far; also the clock for the times below */
    bool has_lost_track;
    uint32_t last_used;

    size_t holder_count;
    uint64_t holders[HOLDERS_MAX];
    struct dh_leak_cause drop; /* the last holder that has gone, without its stacks */
    uint32_t drop_stack, drop_holder_stack, namings;
    uint64_t dropped_at;

    struct dh_locals locals;
    uint64_t used_locally_at;
    /* Each frame is identified by where its return address is stored. */
    uint64_t using_frame;     /* the frame that made that use */
    uint64_t unlinking_frame; /* one that was given the address, and then found it in a holder too */
} tracked[TRACKED_MAX];
static size_t tracked_end;
static const struct dh_plan *plan;

#define EACH_TRACKED(track) \
    for (struct tracked_block * (track) = tracked; (track) < tracked + tracked_end; (track)++) \
        if ((track)->plan)

static uint64_t word_at(uint64_t address)
{
    uint64_t word;
    memcpy(&word, (const void *)address, sizeof word);
    return word;
}

static bool start_tracing(const struct tracked_block *track)
{
    bool is_traced = dh_trace_add(DH_TRACE_ALL_USES, track->block.data);
    for (uint64_t at = track->block.data; dh_is_in(track->block, at); at += DH_TRACE_GRANULE)
        is_traced &= dh_trace_add(DH_TRACE_ALL_USES, at);
    return is_traced;
}

static void stop_tracing(struct tracked_block *track)
{
    for (uint64_t at = track->block.data; dh_is_in(track->block, at); at += DH_TRACE_GRANULE)
        dh_trace_remove(DH_TRACE_ALL_USES, at);
    track->has_lost_track = true;
    track->holder_count = track->locals.return_slot = 0;
}

static void choose_traced_returns(void)
{
    uint64_t lowest = UINT64_MAX;
    EACH_TRACKED(track)
        if (track->locals.return_slot && track->locals.thread == dh_thread_id())
            lowest = dh_min(lowest, track->locals.return_slot);
    dh_trace_returns_from(lowest);
}

static bool holding_block(uint64_t holder, struct dh_slot_ref *slot)
{
    return dh_locate((void *)holder, slot) && dh_is_in_use(*slot->meta);
}

/* A younger block may be a child that points back to its parent. */
static bool has_only_younger_holders(const struct tracked_block *track)
{
    struct dh_slot_ref slot;
    for (size_t i = 0; i < track->holder_count; i++)
        if (!holding_block(track->holders[i], &slot) || slot.meta->number < track->number)
            return false;
    return true;
}

static size_t index_of_holder(const struct tracked_block *track, uint64_t address)
{
    size_t index = 0;
    while (index < track->holder_count && track->holders[index] != address)
        index++;
    return index;
}

static void add_holder(struct tracked_block *track, uint64_t address)
{
    struct dh_slot_ref slot;
    bool is_in_block = dh_locate((void *)address, &slot);
    if (dh_is_in(track->block, address) || (is_in_block && !dh_is_in_use(*slot.meta)) ||
        index_of_holder(track, address) < track->holder_count)
        return;
    if (track->holder_count == HOLDERS_MAX) {
        stop_tracing(track);
        return;
    }
    track->holders[track->holder_count++] = address;
    for (uint64_t at = address - MASKED_WRITE_MAX; at <= address; at += DH_TRACE_GRANULE)
        dh_trace_add(DH_TRACE_MASKED_WRITES, at);
    /* For drop_from_vector. */
    if (is_in_block && slot.meta->alloc_kind >= DH_NEW) {
        dh_trace_add(DH_TRACE_STORES, dh_slot_extent(slot).data);
        dh_trace_add(DH_TRACE_STORES, address);
    }
}

struct naming {
    uint64_t holder;
    struct dh_leak_cause *cause;
};

static void name_holder(void *argument)
{
    const struct naming *naming = argument;
    dh_helper_describe_address(&dh_permanent_arena, naming->holder, naming->cause);
}

static void record_drop(struct tracked_block *track, struct dh_leak_cause drop, uint32_t stack,
                        uint32_t holder_stack)
{
    track->drop = drop;
    track->drop_stack = stack;
    track->drop_holder_stack = holder_stack;
    track->dropped_at = ++track->events;
}

/* A holder in a block has to be named while that block still exists. */
static void drop_holder(struct tracked_block *track, size_t index, enum dh_leak_cause_kind how,
                        uint32_t stack)
{
    static size_t all_namings;
    struct dh_slot_ref slot;
    uint64_t holder = track->holders[index];
    bool is_in_block = holding_block(holder, &slot);
    track->holders[index] = track->holders[--track->holder_count];
    record_drop(track, (struct dh_leak_cause){how, .address = is_in_block ? 0 : holder}, stack,
                is_in_block ? slot.meta->stack : 0);
    if (is_in_block && has_only_younger_holders(track) && track->namings++ < NAMINGS_MAX &&
        all_namings++ < ALL_NAMINGS_MAX)
        dh_run_locked(NULL, name_holder, &(struct naming){holder, &track->drop});
}

static void use_locally(struct tracked_block *track, const ucontext_t *context)
{
    dh_locals_use(&track->locals, context);
    track->used_locally_at = ++track->events;
    track->using_frame = dh_return_slot_of(context);
}

static bool is_argument(const struct tracked_block *track, const ucontext_t *context)
{
    static const int arguments[] = {DH_ARGUMENT_REGISTERS};
    if (!dh_locals_is_caller(&track->locals, context)) /* then the registers may be left over */
        return false;
    uint64_t registers[DH_REGISTER_COUNT];
    dh_context_registers(context, registers);
    for (size_t i = 0; i < DH_COUNT(arguments); i++)
        if (registers[arguments[i]] == track->block.data)
            return true;
    return false;
}

/* The function that loads the address from a holder has it from then on. But if it had been given the
 * address, as one that unlinks a node is, then its caller still has it. */
static void load_from_holder(struct tracked_block *track, const ucontext_t *context)
{
    uint64_t slot = dh_return_slot_of(context);
    bool was_given = track->locals.has_address && track->locals.thread == dh_thread_id() &&
                     slot < track->locals.return_slot &&
                     (slot == track->using_frame || is_argument(track, context));
    track->unlinking_frame = was_given ? slot : 0;
    if (!was_given) {
        dh_locals_restart(&track->locals, context);
        track->using_frame = 0; /* a later call may get the same slot */
    }
}

static void overwrite_holders(struct tracked_block *track, const ucontext_t *context,
                              struct dh_memory_access access)
{
    for (size_t i = track->holder_count; i--;) {
        if (track->holders[i] - access.address >= access.length)
            continue;
        drop_holder(track, i, DH_OVERWRITTEN, dh_stack_for_signal(context));
        if (track->unlinking_frame && track->unlinking_frame == dh_return_slot_of(context) &&
            track->locals.has_address)
            use_locally(track, context);
    }
}

/* A structure on a caller's stack holds a block as a field of a heap block does. */
static void overwrite_locals(struct tracked_block *track, const ucontext_t *context,
                             struct dh_memory_access access)
{
    if (!dh_locals_are_overwritten(&track->locals, context, access, track->block))
        return;
    record_drop(track, (struct dh_leak_cause){DH_OVERWRITTEN, .address = access.address},
                dh_stack_for_signal(context), 0);
    dh_locals_restart(&track->locals, context);
}

/* libc's string functions read past the end of the block before this one, and it spills registers that are
 * dead. */
static void before_access(struct tracked_block *track, const ucontext_t *context,
                          struct dh_memory_access access)
{
    bool is_in_library = dh_is_library_code((uint64_t)DH_CONTEXT_PC(context) + 1);
    bool touches_block =
        dh_is_in(track->block, access.address) &&
        (!is_in_library || access.width <= sizeof(uint64_t) || access.address == track->block.data);
    bool loads_address = access.is_read && access.length == sizeof(uint64_t) &&
                         dh_is_in(track->block, word_at(access.address));
    bool is_local = (loads_address || track->holder_count) && dh_is_on_stack(access.address, context);
    size_t index = index_of_holder(track, access.address);
    if (is_local && index < track->holder_count) /* another thread has stored it on this one's stack */
        track->holders[index] = track->holders[--track->holder_count];
    loads_address &= !is_in_library || (!is_local && index < track->holder_count);
    if (touches_block || (loads_address && is_local))
        use_locally(track, context);
    else if (loads_address)
        load_from_holder(track, context);
    if (touches_block || loads_address) {
        track->events++;
        track->last_used = dh_stack_for_signal(context);
    }
    if (access.is_write) {
        overwrite_holders(track, context, access);
        overwrite_locals(track, context, access);
    }
}

/* A std::vector is the pointers to the start, the end of the elements and the end of its block. When the
 * second moves down to a holder or below, the program will never load that again. */
static void drop_from_vector(struct tracked_block *track, const ucontext_t *context, uint64_t address)
{
    struct dh_slot_ref slot;
    uint64_t end = word_at(address);
    for (size_t i = track->holder_count; i--;) {
        if (end > track->holders[i] || !holding_block(track->holders[i], &slot) ||
            !dh_is_in(dh_slot_extent(slot), end))
            continue;
        struct dh_extent elements = dh_slot_extent(slot);
        uint64_t vector[3];
        if (dh_read(&dh_self_reader, address - sizeof *vector, vector, sizeof vector) &&
            vector[0] == elements.data && vector[2] == elements.data + elements.size)
            drop_holder(track, i, DH_REMOVED, dh_stack_for_signal(context));
    }
}

/* libc keeps a thread's result in its control block. */
static bool is_thread_result(const struct tracked_block *track, uint64_t address)
{
    return (track->locals.return_stack || dh_is_library_code(track->locals.function + 1)) &&
           address - (uint64_t)__builtin_thread_pointer() < DH_PAGE && !dh_is_in_heap((void *)address);
}

static void after_write(struct tracked_block *track, const ucontext_t *context,
                        struct dh_memory_access access)
{
    for (uint64_t at = access.address; at + sizeof(uint64_t) <= access.address + access.length;
         at += sizeof(uint64_t)) {
        if (!dh_is_in(track->block, word_at(at))) {
            drop_from_vector(track, context, at);
        } else if (dh_is_on_stack(at, context)) {
            /* Copies of whole structures carry dead addresses too. */
            if (dh_locals_store(&track->locals, context, at) && access.length == sizeof(uint64_t) &&
                !dh_is_library_code((uint64_t)DH_CONTEXT_PC(context) + 1))
                track->used_locally_at = ++track->events;
        } else if (!is_thread_result(track, at)) {
            add_holder(track, at);
            track->events++;
            track->using_frame = 0;
            if (access.length == sizeof(uint64_t))
                track->last_used = dh_stack_for_signal(context);
        }
    }
}

/* A string instruction has no event afterwards. */
static void copy_holders(struct tracked_block *track, const ucontext_t *context,
                         const struct dh_memory_access copy[2])
{
    uint64_t sources[HOLDERS_MAX];
    size_t count = track->holder_count;
    memcpy(sources, track->holders, count * sizeof *sources);
    before_access(track, context, copy[0]);
    before_access(track, context, copy[1]);
    for (size_t i = 0; i < count && !dh_is_on_stack(copy[1].address, context); i++)
        if (sources[i] - copy[0].address < copy[0].length)
            add_holder(track, copy[1].address + (sources[i] - copy[0].address));
}

static void on_trace(enum dh_trace_point point, ucontext_t *context, const struct dh_memory_access *accesses,
                     size_t count)
{
    bool is_copy = point == DH_BEFORE_ACCESS && count == 2 && accesses[0].is_read && accesses[1].is_write;
    EACH_TRACKED(track) {
        if (track->has_lost_track)
            continue;
        if (point == DH_BEFORE_RETURN && dh_locals_return(&track->locals, context, track->block))
            track->used_locally_at = ++track->events;
        if (is_copy)
            copy_holders(track, context, accesses);
        for (size_t i = 0; i < count && !is_copy; i++)
            (point == DH_AFTER_WRITE ? after_write : before_access)(track, context, accesses[i]);
        if (track->events > EVENTS_MAX)
            stop_tracing(track);
    }
    choose_traced_returns();
}

static void on_free(struct dh_extent block, uint64_t moved_to, uint64_t kept, dh_frame_ptr frame)
{
    EACH_TRACKED(track) {
        if (track->block.data == block.data) {
            stop_tracing(track);
            track->plan = NULL;
        }
        for (size_t i = track->holder_count; i--;) {
            uint64_t offset = track->holders[i] - block.data;
            if (offset + sizeof(uint64_t) <= kept && offset < kept)
                track->holders[i] = moved_to + offset;
            else if (offset < block.size)
                drop_holder(track, i, DH_HOLDER_FREED, dh_stack_for_report(frame));
        }
    }
}

/* The leaks that have no number share the entries equally. */
static struct tracked_block *free_entry_for(const struct dh_planned_leak *leak)
{
    size_t taken = 0;
    EACH_TRACKED(track)
        taken += track->plan == leak;
    struct tracked_block *entry = tracked;
    while (entry < tracked + tracked_end && entry->plan)
        entry++;
    if (taken >= TRACKED_MAX / plan->leak_count)
        return NULL;
    tracked_end += entry == tracked + tracked_end;
    return entry;
}

static bool on_alloc(const struct dh_alloc_context *alloc, uint64_t number, char *data)
{
    const struct dh_planned_leak *leak = plan->leaks;
    while (leak < plan->leaks + plan->leak_count &&
           ((leak->number && leak->number != number) || leak->signature != dh_site_signature(alloc->stack)))
        leak++;
    struct tracked_block *track = leak < plan->leaks + plan->leak_count ? free_entry_for(leak) : NULL;
    if (!track)
        return false;
    *track = (struct tracked_block){leak,
                                    {(uint64_t)data, dh_min(alloc->args.size, TRACED_SIZE_MAX), 0},
                                    number,
                                    .last_used = alloc->stack & DH_STACK_ID_INDEX};
    ucontext_t caller;
    dh_context_of_caller(&caller, alloc->call.frame);
    use_locally(track, &caller);
    if (!start_tracing(track))
        stop_tracing(track);
    choose_traced_returns();
    return true;
}

/* A store of single bytes, or by the kernel, ends a holder unseen. */
static void drop_changed_holders(struct tracked_block *track)
{
    for (size_t i = track->holder_count; i--;) {
        uint64_t word = 0;
        bool exists = dh_read(&dh_self_reader, track->holders[i], &word, sizeof word);
        bool is_root = !dh_is_in_heap((void *)track->holders[i]);
        /* The scan has not found the block, so a root that still points to it belonged to a thread that has
         * ended. */
        if (is_root && dh_is_in(track->block, word))
            drop_holder(track, i, DH_THREAD_ENDED,
                        track->locals.thread == 1 ? 0 : track->locals.last_return_stack);
        else if (!dh_is_in(track->block, word))
            drop_holder(track, i, exists ? DH_OVERWRITTEN : DH_HOLDER_FREED, 0);
    }
}

static struct dh_stack_trace *trace_of(uint32_t stack)
{
    return stack ? dh_trace_of(dh_self_traces(), stack) : NULL;
}

static struct dh_leak_cause find_cause(struct tracked_block *track)
{
    struct dh_slot_ref slot;
    drop_changed_holders(track);
    bool is_dropped = track->dropped_at > track->used_locally_at;
    struct dh_leak_cause cause = {.how = DH_CAUSE_UNKNOWN};
    if (track->has_lost_track)
        return cause;
    if (is_dropped && has_only_younger_holders(track)) {
        cause = track->drop;
        cause.stack = trace_of(track->drop_stack);
        cause.holder_allocated = trace_of(track->drop_holder_stack);
    } else if (track->holder_count) {
        cause = (struct dh_leak_cause){DH_STILL_HELD, .address = track->holders[0]};
        cause.holder_allocated = holding_block(track->holders[0], &slot) ? trace_of(slot.meta->stack) : NULL;
    } else if (track->locals.return_stack) {
        cause = (struct dh_leak_cause){track->locals.was_unwound ? DH_UNWOUND : DH_RETURNED,
                                       .stack = trace_of(track->locals.return_stack),
                                       .obtained = trace_of(track->locals.obtained_stack)};
    }
    cause.last_used = trace_of(track->last_used);
    return cause;
}

static void explain(struct dh_arena *arena, struct dh_block_group *leak, struct tracked_block *track)
{
    struct dh_leak_cause *cause = DH_ARENA_NEW(arena, struct dh_leak_cause);
    *cause = dh_translator_gap() ? (struct dh_leak_cause){.how = DH_CAUSE_UNKNOWN} : find_cause(track);
    cause->number = track->number;
    if (cause->address)
        dh_helper_describe_address(arena, cause->address, cause);
    leak->cause = cause;
    dh_run_summary_write((struct dh_run_record){DH_RUN_FOLLOWED, .number = track->plan->signature});
}

static void explain_leaks(struct dh_arena *arena, dh_block_groups *leaks)
{
    DH_EACH(leak, leaks)
        DH_EACH(number, &leak->numbers)
            EACH_TRACKED(track)
                if (leak->kind == DH_LOST && !leak->cause && *number == track->number)
                    explain(arena, leak, track);
    dh_traces_resolve(dh_self_traces());
    DH_EACH(leak, leaks)
        if (leak->cause)
            dh_narrow_cause(arena, leak->cause);
}

const struct dh_follower *dh_leak_tracker_init(const struct dh_plan *new_plan)
{
    static const struct dh_follower follower = {on_alloc, on_free, on_trace};
    plan = new_plan;
    dh_explain_leaks = explain_leaks;
    return &follower;
}
