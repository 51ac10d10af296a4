#include "runtime/blame/leak_tracker.h"

#include "arch/arch.h"
#include "inspect/referrers.h"
#include "runtime/blame/stack_tracker.h"
#include "runtime/diagnostics/run_summary_writer.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/diagnostics/symbolizer.h"
#include "runtime/heap/spans.h"
#include "runtime/os/lock.h"
#include "runtime/os/stop_the_world.h"
#include "runtime/signals/tripwires.h"
#include "runtime/stacks/capture.h"
#include "runtime/stacks/modules.h"

/* Limits. A single step takes microseconds, and a search takes time in proportion to the heap. */
enum {
    STEPS_AFTER_ALLOC = 400000,
    STEPS_AFTER_CHANGE = 2000,
    STEPS_MAX = 4000000,
    SEARCHED_SLOTS_MAX = 200000000,
    SEARCHES_MAX = 2000,
    DESCRIPTIONS_MAX = 8,
    STACK_REACH = 64 << 20,
    WIDEST_STORE = 64
};

static struct tracked_block {
    struct dh_planned_block plan;
    struct dh_addr_range block; /* empty until it is allocated */
    uint64_t calls;             /* heap calls since then */
    uint64_t holder;
    uint64_t holding_number; /* of the block that `holder` is in, or 0 */
    uint32_t holding_stack;
    bool was_held, is_trapped, has_drop, lost_track;
    uint32_t stepping_thread, steps_left, descriptions;
    uint64_t unreferenced_since; /* the call at which it was last left with no holder and no stepping */
    struct dh_locals locals;
    struct dh_leak_cause drop;
    uint32_t drop_stack, drop_holding_stack;
    uint64_t dropped_in; /* the heap call after which the holder lost it */
} tracked[DH_PLAN_TRACKED_MAX];
static size_t tracked_count;
static uint64_t steps_taken, searches, searched_slots;

static _Thread_local __attribute__((tls_model("initial-exec"))) struct {
    uint64_t pc;
    struct dh_operand operand;
} last_instruction;

#define EACH_TRACKED(track) \
    for (struct tracked_block * (track) = tracked; (track) < tracked + tracked_count; (track)++) \
        if ((track)->block.end)

static bool lock_heap(void)
{
    return dh_lock() && (dh_tls.locked_outside_heap_call = true);
}

static void unlock_heap(void)
{
    dh_tls.locked_outside_heap_call = false;
    dh_unlock();
}

static bool points_in(const struct tracked_block *track, uint64_t address)
{
    return *(const uint64_t *)address - track->block.start < track->block.end - track->block.start;
}

static void trap_stores(struct tracked_block *track, bool is_wanted)
{
    struct dh_slot_ref slot;
    is_wanted = is_wanted && track->holder && track->calls >= track->plan.trap_from &&
                !(dh_locate((void *)track->holder, &slot) && slot.span->watched);
    if (is_wanted && !track->is_trapped)
        dh_set_tripwire(track->holder, false);
    if (!is_wanted && track->is_trapped)
        dh_clear_tripwire(track->holder);
    track->is_trapped = is_wanted;
}

/* Memory outside blocks and modules can be unmapped without our knowing, so a pointer there is not
 * followed. */
static void set_holder(struct tracked_block *track, uint64_t address)
{
    struct dh_slot_ref slot;
    bool is_in_block = address && dh_locate((void *)address, &slot);
    trap_stores(track, false);
    track->lost_track = address && !is_in_block && !dh_module_at(address);
    track->holder = track->lost_track ? 0 : address;
    track->holding_number = is_in_block ? slot.meta->number : 0;
    track->holding_stack = is_in_block ? slot.meta->stack : 0;
    track->was_held |= address != 0;
    track->unreferenced_since = track->calls;
    trap_stores(track, true);
}

static bool is_held(const struct tracked_block *track)
{
    struct dh_slot_ref slot;
    bool is_there = track->holding_number
                        ? dh_locate((void *)track->holder, &slot) && dh_is_in_use(*slot.meta) &&
                              slot.meta->number == track->holding_number
                        : dh_module_at(track->holder) != 0;
    return is_there && points_in(track, track->holder);
}

struct holder_search {
    struct tracked_block *track;
    uint64_t leaving;
    uint64_t holder;
};

static void search_holder(struct dh_heap *heap, void *argument)
{
    struct holder_search *search = argument;
    searched_slots += heap->slot_count;
    search->holder = dh_find_reference(heap, search->track->block.start, search->leaving);
}

static void search(struct tracked_block *track, uint64_t leaving)
{
    struct holder_search search = {track, leaving, 0};
    bool is_done = searches++ < SEARCHES_MAX && searched_slots < SEARCHED_SLOTS_MAX &&
                   dh_with_heap(NULL, search_holder, &search);
    dh_resume_the_world();

    if (search.holder || track->holder)
        set_holder(track, search.holder);
    track->lost_track |= !is_done;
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

/* The holder no longer points to the block. Another may, now or after a copy from a local variable. */
static void note_drop(struct tracked_block *track, enum dh_leak_cause_kind how, uint32_t stack,
                      uint64_t leaving)
{
    uint64_t holder = track->holder;
    track->drop = (struct dh_leak_cause){how, .number = track->drop.number};
    track->drop_stack = stack;
    track->drop_holding_stack = track->holding_stack;
    track->dropped_in = track->calls;
    search(track, leaving);
    track->has_drop = !track->holder || track->holding_number > track->drop.number;
    if (track->has_drop && track->descriptions++ < DESCRIPTIONS_MAX)
        dh_run_locked(NULL, name, &(struct describe_args){holder, &track->drop});
    track->stepping_thread = dh_thread_id();
    track->steps_left = track->holder ? 0 : STEPS_AFTER_CHANGE;
}

static bool is_on_stack(uint64_t address, const ucontext_t *context)
{
    struct dh_slot_ref slot;
    return address - DH_CONTEXT_SP(context) + DH_RED_ZONE < STACK_REACH &&
           !dh_locate((void *)address, &slot) &&
           DH_TLS_REACH((uint64_t)__builtin_thread_pointer(), address) > dh_heap_descriptor.static_tls_size &&
           !dh_module_at(address);
}

/* Prefers an older holder, since a younger block is more likely a child that points back to its parent. */
static void offer_holder(struct tracked_block *track, uint64_t address)
{
    struct dh_slot_ref slot;
    bool is_in_block = dh_locate((void *)address, &slot);
    if (dh_is_own_code(address) ||
        (is_in_block && (!dh_is_in_use(*slot.meta) || slot.meta->number == track->drop.number)))
        return;
    if (track->holder && (is_in_block ? slot.meta->number >= track->holding_number : !dh_module_at(address)))
        return;
    set_holder(track, address);
    track->has_drop = false;
    track->steps_left = STEPS_AFTER_CHANGE;
}

static void follow_step(struct tracked_block *track, ucontext_t *context)
{
    struct dh_operand store = last_instruction.operand;
    struct dh_last_step step = {context, last_instruction.pc, 0};
    bool is_ours = dh_is_own_code(last_instruction.pc);
    for (uint64_t at = store.address & -sizeof at;
         store.is_move && !is_ours && at < store.address + store.width; at += sizeof at) {
        if (!points_in(track, at))
            continue;
        if (is_on_stack(at, context))
            step.slot = at;
        else
            offer_holder(track, at);
    }
    bool had_returned = track->locals.returned_at;
    if (!track->was_held)
        dh_follow_locals(&track->locals, track->block, step);
    if (had_returned != (track->locals.returned_at != 0))
        track->steps_left = had_returned ? STEPS_AFTER_ALLOC : STEPS_AFTER_CHANGE;
    track->steps_left = steps_taken < STEPS_MAX ? track->steps_left - !is_ours : 0;
    track->unreferenced_since = track->calls;
}

static uint32_t stack_of_last_instruction(const ucontext_t *context)
{
    ucontext_t before = {.uc_mcontext = context->uc_mcontext};
    DH_CONTEXT_PC(&before) = (greg_t)last_instruction.pc;
    return dh_stack_for_signal(&before);
}

static bool is_followed_here(const struct tracked_block *track)
{
    return track->steps_left && track->stepping_thread == dh_thread_id();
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
    bool taken = lock_heap();
    steps_taken++;
    dh_tls.interrupted = context;
    EACH_TRACKED(track) {
        struct dh_operand store = last_instruction.operand;
        bool hits_holder = track->holder && track->holder + sizeof(uint64_t) - 1 - store.address <
                                                store.width + sizeof(uint64_t) - 1;
        if (taken && hits_holder && !is_held(track))
            note_drop(track, DH_OVERWRITTEN, stack_of_last_instruction(context), 0);
        if (taken && is_followed_here(track))
            follow_step(track, context);
        steps_on |= is_followed_here(track);
    }
    dh_tls.interrupted = NULL;
    last_instruction.pc = (uint64_t)DH_CONTEXT_PC(context);
    last_instruction.operand = dh_operand_of(context);
    if (taken)
        unlock_heap();
    return steps_on;
}

void dh_tracker_init(const struct dh_plan *plan)
{
    for (tracked_count = 0; tracked_count < dh_min(plan->tracked_count, DH_PLAN_TRACKED_MAX); tracked_count++)
        tracked[tracked_count].plan = plan->tracked[tracked_count];
    if (tracked_count)
        dh_tripwire_listener = (struct dh_tripwire_listener){on_trip, on_step};
}

static void check_before_call(struct tracked_block *track, const void *data, bool is_resize,
                              dh_frame_ptr frame)
{
    struct dh_slot_ref slot;
    uint64_t unreferenced_for = ++track->calls - track->unreferenced_since;
    bool is_settled = track->has_drop || track->locals.returned_at;
    if (track->holder && !is_held(track)) {
        track->calls--;
        note_drop(track, DH_OVERWRITTEN, 0, 0);
        track->calls++;
    } else if (!track->holder && !track->steps_left && !(unreferenced_for & (unreferenced_for - 1)) &&
               (unreferenced_for <= 4 || !is_settled)) {
        search(track, 0);
        track->has_drop &= !track->holder;
    }
    bool frees_holder =
        data && track->holding_number && dh_locate(data, &slot) && slot.meta->number == track->holding_number;
    if (frees_holder && !is_resize)
        note_drop(track, DH_HOLDER_FREED, dh_stack_for_report(frame), (uint64_t)data);
    trap_stores(track, !(frees_holder && is_resize));
}

void dh_tracker_before_call(const void *data, bool is_resize, dh_frame_ptr frame)
{
    bool was_stepping = tracked_count && dh_end_stepping();
    if (!tracked_count || !lock_heap())
        return;
    EACH_TRACKED(track) {
        if (is_followed_here(track) && !was_stepping)
            track->steps_left = 0;
        if ((uint64_t)data != track->block.start) {
            check_before_call(track, data, is_resize, frame);
            continue;
        }
        trap_stores(track, false);
        *track = (struct tracked_block){.plan = track->plan};
    }
    unlock_heap();
}

void dh_tracker_on_alloc(uint64_t number, uint64_t signature, struct dh_addr_range block)
{
    for (struct tracked_block *track = tracked; track < tracked + tracked_count; track++)
        if (!track->block.end && track->plan.signature == signature &&
            (!track->plan.number || track->plan.number == number))
            *track = (struct tracked_block){track->plan, block, .stepping_thread = dh_thread_id(),
                                            .steps_left = STEPS_AFTER_ALLOC, .drop.number = number};
}

void dh_tracker_after_call(void)
{
    bool steps = false;
    if (!tracked_count || !lock_heap())
        return;
    EACH_TRACKED(track) {
        struct dh_slot_ref slot;
        if (track->holding_number && !(dh_locate((void *)track->holder, &slot) && dh_is_in_use(*slot.meta)))
            note_drop(track, DH_HOLDER_FREED, 0, 0); /* by realloc */
        steps |= is_followed_here(track);
    }
    unlock_heap();
    last_instruction.operand = (struct dh_operand){0};
    if (steps)
        dh_begin_stepping();
}

static const struct dh_leak_cause *conclude(struct dh_arena *arena, struct tracked_block *track)
{
    struct dh_leak_cause *drop = DH_ARENA_NEW(arena, struct dh_leak_cause);
    uint32_t stack = 0;
    uint32_t holding_stack = track->holding_stack;
    bool is_still_held = track->holder && is_held(track);
    *drop = (struct dh_leak_cause){DH_CAUSE_UNKNOWN, .number = track->drop.number};
    if (track->holder && !(is_still_held && track->has_drop)) {
        drop->how = is_still_held ? DH_STILL_HELD : DH_OVERWRITTEN;
        track->dropped_in = track->calls;
        dh_helper_describe_address(arena, track->holder, drop);
    } else if (track->has_drop && !track->lost_track) {
        *drop = track->drop;
        stack = track->drop_stack;
        holding_stack = track->drop_holding_stack;
    } else if (!track->was_held && track->locals.returned_at && !track->locals.is_unwound) {
        drop->how = DH_RETURNED;
        stack = track->locals.return_stack;
    }
    drop->stack = stack ? dh_trace_of(dh_self_traces(), stack) : NULL;
    drop->holder_allocated = holding_stack ? dh_trace_of(dh_self_traces(), holding_stack) : NULL;
    dh_run_summary_write((struct dh_run_record){
        DH_RUN_TRACKED,
        .tracked = {track->plan.signature, drop->how == DH_OVERWRITTEN && !stack, track->dropped_in}});
    return drop;
}

void dh_tracker_explain(struct dh_arena *arena, dh_block_groups *leaks)
{
    EACH_TRACKED(track)
        DH_EACH(leak, leaks)
            DH_EACH(number, &leak->numbers)
                if (leak->kind == DH_LOST && *number == track->drop.number)
                    leak->cause = conclude(arena, track);
}
