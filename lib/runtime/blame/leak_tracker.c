#include "runtime/blame/leak_tracker.h"

#include "inspect/referrers.h"
#include "runtime/blame/stack_tracker.h"
#include "runtime/diagnostics/run_summary_writer.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/diagnostics/symbolizer.h"
#include "runtime/heap/spans.h"
#include "runtime/os/instructions.h"
#include "runtime/os/lock.h"
#include "runtime/os/stop_the_world.h"
#include "runtime/os/x86_64.h"
#include "runtime/signals/tripwires.h"
#include "runtime/stacks/capture.h"
#include "runtime/stacks/modules.h"

/* A step takes microseconds, and a search is as long as the heap is big. */
enum {
    STEPS_AFTER_ALLOC = 400000,
    STEPS_AFTER_CHANGE = 2000,
    STEPS_MAX = 4000000,
    SEARCHED_SLOTS_MAX = 200000000,
    SEARCHES_MAX = 2000,
    NAMINGS_MAX = 8,
    STACK_REACH = 64 << 20,
    WIDEST_STORE = 64
};

static struct tracked_block {
    struct dh_planned_block plan;
    struct dh_addr_range block; /* empty until it is made */
    uint64_t calls;             /* since then */
    uint64_t holder;
    uint64_t holding_number; /* of the block that `holder` is in, or 0 */
    uint32_t holding_stack;
    bool was_held, is_trapped, has_drop, lost_track;
    uint32_t stepping_thread, steps_left, namings;
    uint64_t unreferenced_since; /* the call at which it was last left with no holder and no stepping */
    struct dh_locals locals;
    struct dh_leak_cause drop;
    uint32_t drop_stack, drop_holding_stack;
    uint64_t dropped_in; /* the call after which that happened */
} tracked[DH_PLAN_TRACKED_MAX];
static size_t trail_count;
static uint64_t steps_taken, searches, searched_slots;

static _Thread_local __attribute__((tls_model("initial-exec"))) struct {
    uint64_t pc;
    struct dh_operand operand;
} last_instruction;

#define EACH_TRACKED(block_track) \
    for (struct tracked_block * (block_track) = tracked; (block_track) < tracked + trail_count; \
         (block_track)++) \
        if ((block_track)->block.end)

static bool hold_heap(void)
{
    return dh_lock() && (dh_tls.locked_outside_heap_call = true);
}

static void release_heap(void)
{
    dh_tls.locked_outside_heap_call = false;
    dh_unlock();
}

static bool points_in(const struct tracked_block *block_track, uint64_t address)
{
    return *(const uint64_t *)address - block_track->block.start <
           block_track->block.end - block_track->block.start;
}

static void trap_stores(struct tracked_block *block_track, bool is_wanted)
{
    struct dh_slot_ref place;
    is_wanted = is_wanted && block_track->holder && block_track->calls >= block_track->plan.trap_from &&
                !(dh_locate((void *)block_track->holder, &place) && place.span->watched);
    if (is_wanted && !block_track->is_trapped)
        dh_set_tripwire(block_track->holder, false);
    if (!is_wanted && block_track->is_trapped)
        dh_clear_tripwire(block_track->holder);
    block_track->is_trapped = is_wanted;
}

/* Memory that is neither a block nor a module's can go away unseen, so a pointer there is not followed. */
static void set_holder(struct tracked_block *block_track, uint64_t address)
{
    struct dh_slot_ref place;
    bool is_in_block = address && dh_locate((void *)address, &place);
    trap_stores(block_track, false);
    block_track->lost_track = address && !is_in_block && !dh_module_at(address);
    block_track->holder = block_track->lost_track ? 0 : address;
    block_track->holding_number = is_in_block ? place.record->number : 0;
    block_track->holding_stack = is_in_block ? place.record->stack : 0;
    block_track->was_held |= address != 0;
    block_track->unreferenced_since = block_track->calls;
    trap_stores(block_track, true);
}

static bool is_held(const struct tracked_block *block_track)
{
    struct dh_slot_ref place;
    bool is_there = block_track->holding_number
                        ? dh_locate((void *)block_track->holder, &place) && dh_is_in_use(*place.record) &&
                              place.record->number == block_track->holding_number
                        : dh_module_at(block_track->holder) != 0;
    return is_there && points_in(block_track, block_track->holder);
}

struct holder_search {
    struct tracked_block *block_track;
    uint64_t leaving;
    uint64_t holder;
};

static void search_holder(struct dh_heap *heap, void *argument)
{
    struct holder_search *search = argument;
    searched_slots += heap->slot_count;
    search->holder = dh_find_reference(heap, search->block_track->block.start, search->leaving);
}

static void search(struct tracked_block *block_track, uint64_t leaving)
{
    struct dh_arena arena = {0};
    struct holder_search search = {block_track, leaving, 0};
    bool is_done = searches++ < SEARCHES_MAX && searched_slots < SEARCHED_SLOTS_MAX &&
                   dh_with_heap(&arena, search_holder, &search);
    dh_resume_the_world();
    dh_arena_clear(&arena);
    if (search.holder || block_track->holder)
        set_holder(block_track, search.holder);
    block_track->lost_track |= !is_done;
}

struct describe_args {
    uint64_t holder;
    struct dh_leak_cause *drop;
};

static void name(void *argument)
{
    const struct describe_args *args = argument;
    dh_helper_describe_address(&dh_permanent_arena, args->holder, args->drop);
}

/* The holder has let go. Another may have it, or take it from a local variable soon. */
static void note_drop(struct tracked_block *block_track, enum dh_leak_cause_kind how, uint32_t stack,
                      uint64_t leaving)
{
    struct dh_arena arena = {0};
    uint64_t holder = block_track->holder;
    block_track->drop = (struct dh_leak_cause){how, .number = block_track->drop.number};
    block_track->drop_stack = stack;
    block_track->drop_holding_stack = block_track->holding_stack;
    block_track->dropped_in = block_track->calls;
    search(block_track, leaving);
    block_track->has_drop = !block_track->holder || block_track->holding_number > block_track->drop.number;
    if (block_track->has_drop && block_track->namings++ < NAMINGS_MAX)
        dh_run_locked(&arena, name, &(struct describe_args){holder, &block_track->drop});
    block_track->stepping_thread = dh_thread_id();
    block_track->steps_left = block_track->holder ? 0 : STEPS_AFTER_CHANGE;
}

static bool is_on_stack(uint64_t address, const ucontext_t *context)
{
    struct dh_slot_ref place;
    return address - DH_CONTEXT_SP(context) + DH_RED_ZONE < STACK_REACH &&
           !dh_locate((void *)address, &place) &&
           (uint64_t)__builtin_thread_pointer() - address > dh_heap_descriptor.static_tls_size &&
           !dh_module_at(address);
}

/* A younger block is more likely a part of this one, pointing back. */
static void offer_holder(struct tracked_block *block_track, uint64_t address)
{
    struct dh_slot_ref place;
    bool is_in_block = dh_locate((void *)address, &place);
    if (dh_is_own_code(address) ||
        (is_in_block && (!dh_is_in_use(*place.record) || place.record->number == block_track->drop.number)))
        return;
    if (block_track->holder &&
        (is_in_block ? place.record->number >= block_track->holding_number : !dh_module_at(address)))
        return;
    set_holder(block_track, address);
    block_track->has_drop = false;
    block_track->steps_left = STEPS_AFTER_CHANGE;
}

static void follow_step(struct tracked_block *block_track, ucontext_t *context)
{
    struct dh_operand store = last_instruction.operand;
    struct dh_last_step step = {context, last_instruction.pc, 0};
    bool is_ours = dh_is_own_code(last_instruction.pc);
    for (uint64_t at = store.address & -sizeof at;
         store.is_move && !is_ours && at < store.address + store.width; at += sizeof at) {
        if (!points_in(block_track, at))
            continue;
        if (is_on_stack(at, context))
            step.slot = at;
        else
            offer_holder(block_track, at);
    }
    bool had_returned = block_track->locals.returned_at;
    if (!block_track->was_held)
        dh_follow_locals(&block_track->locals, block_track->block, step);
    if (had_returned != (block_track->locals.returned_at != 0))
        block_track->steps_left = had_returned ? STEPS_AFTER_ALLOC : STEPS_AFTER_CHANGE;
    block_track->steps_left = steps_taken < STEPS_MAX ? block_track->steps_left - !is_ours : 0;
    block_track->unreferenced_since = block_track->calls;
}

static uint32_t stack_of_last_instruction(const ucontext_t *context)
{
    ucontext_t before = {.uc_mcontext = context->uc_mcontext};
    DH_CONTEXT_PC(&before) = (greg_t)last_instruction.pc;
    return dh_stack_for_signal(&before);
}

static bool is_followed_here(const struct tracked_block *block_track)
{
    return block_track->steps_left && block_track->stepping_thread == dh_thread_id();
}

static void on_trip(uint64_t address, ucontext_t *context)
{
    last_instruction.pc = (uint64_t)DH_CONTEXT_PC(context);
    last_instruction.operand = dh_operand_of(context);
    last_instruction.operand.address = address;
}

static bool on_step(ucontext_t *context)
{
    bool steps_on = false;
    bool taken = hold_heap();
    steps_taken++;
    dh_tls.interrupted = context;
    EACH_TRACKED(block_track)
    {
        struct dh_operand store = last_instruction.operand;
        bool hits_holder = block_track->holder && block_track->holder + sizeof(uint64_t) - 1 - store.address <
                                                      store.width + sizeof(uint64_t) - 1;
        if (taken && hits_holder && !is_held(block_track))
            note_drop(block_track, DH_OVERWRITTEN, stack_of_last_instruction(context), 0);
        if (taken && is_followed_here(block_track))
            follow_step(block_track, context);
        steps_on |= is_followed_here(block_track);
    }
    dh_tls.interrupted = NULL;
    last_instruction.pc = (uint64_t)DH_CONTEXT_PC(context);
    last_instruction.operand = dh_operand_of(context);
    if (taken)
        release_heap();
    return steps_on;
}

void dh_tracker_init(const struct dh_plan *plan)
{
    for (trail_count = 0; trail_count < dh_min(plan->tracked_count, DH_PLAN_TRACKED_MAX); trail_count++)
        tracked[trail_count].plan = plan->tracked[trail_count];
    if (trail_count)
        dh_tripwire_listener = (struct dh_tripwire_listener){on_trip, on_step};
}

static void check_before_call(struct tracked_block *block_track, const void *data, bool is_resize,
                              dh_frame_ptr frame)
{
    struct dh_slot_ref place;
    uint64_t alone_for = ++block_track->calls - block_track->unreferenced_since;
    bool is_settled = block_track->has_drop || block_track->locals.returned_at;
    if (block_track->holder && !is_held(block_track)) {
        block_track->calls--;
        note_drop(block_track, DH_OVERWRITTEN, 0, 0);
        block_track->calls++;
    } else if (!block_track->holder && !block_track->steps_left && !(alone_for & (alone_for - 1)) &&
               (alone_for <= 4 || !is_settled)) {
        search(block_track, 0);
        block_track->has_drop &= !block_track->holder;
    }
    bool frees_holder = data && block_track->holding_number && dh_locate(data, &place) &&
                        place.record->number == block_track->holding_number;
    if (frees_holder && !is_resize)
        note_drop(block_track, DH_HOLDER_FREED, dh_stack_for_report(frame), (uint64_t)data);
    trap_stores(block_track, !(frees_holder && is_resize));
}

void dh_tracker_before_call(const void *data, bool is_resize, dh_frame_ptr frame)
{
    bool was_stepping = trail_count && dh_end_stepping();
    if (!trail_count || !hold_heap())
        return;
    EACH_TRACKED(block_track)
    {
        if (is_followed_here(block_track) && !was_stepping)
            block_track->steps_left = 0;
        if ((uint64_t)data != block_track->block.start) {
            check_before_call(block_track, data, is_resize, frame);
            continue;
        }
        trap_stores(block_track, false);
        *block_track = (struct tracked_block){.plan = block_track->plan};
    }
    release_heap();
}

void dh_tracker_on_alloc(uint64_t number, uint64_t signature, struct dh_addr_range block)
{
    for (struct tracked_block *block_track = tracked; block_track < tracked + trail_count; block_track++)
        if (!block_track->block.end && block_track->plan.signature == signature &&
            (!block_track->plan.number || block_track->plan.number == number))
            *block_track = (struct tracked_block){block_track->plan, block, .stepping_thread = dh_thread_id(),
                                                  .steps_left = STEPS_AFTER_ALLOC, .drop.number = number};
}

void dh_tracker_after_call(void)
{
    bool steps = false;
    if (!trail_count || !hold_heap())
        return;
    EACH_TRACKED(block_track)
    {
        struct dh_slot_ref place;
        if (block_track->holding_number &&
            !(dh_locate((void *)block_track->holder, &place) && dh_is_in_use(*place.record)))
            note_drop(block_track, DH_HOLDER_FREED, 0,
                      0); /* by realloc, which has most likely copied the pointer */
        steps |= is_followed_here(block_track);
    }
    release_heap();
    last_instruction.operand = (struct dh_operand){0};
    if (steps)
        dh_begin_stepping();
}

static const struct dh_leak_cause *conclude(struct dh_arena *arena, struct tracked_block *block_track)
{
    struct dh_leak_cause *drop = DH_ARENA_NEW(arena, struct dh_leak_cause);
    uint32_t stack = 0;
    uint32_t holding_stack = block_track->holding_stack;
    bool is_still_held = block_track->holder && is_held(block_track);
    *drop = (struct dh_leak_cause){DH_CAUSE_UNKNOWN, .number = block_track->drop.number};
    if (block_track->holder && !(is_still_held && block_track->has_drop)) {
        drop->how = is_still_held ? DH_STILL_HELD : DH_OVERWRITTEN;
        block_track->dropped_in = block_track->calls;
        dh_helper_describe_address(arena, block_track->holder, drop);
    } else if (block_track->has_drop && !block_track->lost_track) {
        *drop = block_track->drop;
        stack = block_track->drop_stack;
        holding_stack = block_track->drop_holding_stack;
    } else if (!block_track->was_held && block_track->locals.returned_at && !block_track->locals.is_unwound) {
        drop->how = DH_RETURNED;
        stack = block_track->locals.return_stack;
    }
    drop->stack = stack ? dh_trace_of(dh_self_traces(), stack) : NULL;
    drop->holder_allocated = holding_stack ? dh_trace_of(dh_self_traces(), holding_stack) : NULL;
    dh_run_summary_write("followed %" PRIu64 " %d %" PRIu64 "\n", block_track->plan.signature,
                         drop->how == DH_OVERWRITTEN && !stack, block_track->dropped_in);
    return drop;
}

void dh_tracker_explain(struct dh_arena *arena, dh_block_groups *leaks)
{
    EACH_TRACKED(block_track)
    DH_EACH(leak, leaks)
        DH_EACH(number, &leak->numbers)
            if (leak->kind == DH_LOST && *number == block_track->drop.number)
                leak->cause = conclude(arena, block_track);
}
