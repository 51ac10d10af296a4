#include "runtime/blame/trails.h"

#include "inspect/referrers.h"
#include "runtime/blame/locals.h"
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
    STEPS_AT_BIRTH = 400000,
    STEPS_AFTER_NEWS = 2000,
    STEPS_MAX = 4000000,
    SEARCHED_SLOTS_MAX = 200000000,
    SEARCHES_MAX = 2000,
    NAMINGS_MAX = 8,
    STACK_REACH = 64 << 20,
    WIDEST_STORE = 64
};

static struct trail {
    struct dh_planned_block plan;
    struct dh_stretch block; /* empty until it is made */
    uint64_t calls;          /* since then */
    uint64_t holder;
    uint64_t holding_number; /* of the block that `holder` is in, or 0 */
    uint32_t holding_stack;
    bool was_held, is_trapped, has_drop, is_astray;
    uint32_t stepping_thread, steps_left, namings;
    uint64_t alone_since; /* the call at which it was last left with no holder and no stepping */
    struct dh_locals locals;
    struct dh_drop drop;
    uint32_t drop_stack, drop_holding_stack;
    uint64_t dropped_in; /* the call after which that happened */
} trails[DH_PLAN_TRAILS_MAX];
static size_t trail_count;
static uint64_t steps_taken, searches, searched_slots;

static _Thread_local __attribute__((tls_model("initial-exec"))) struct {
    uint64_t pc;
    struct dh_operand operand;
} last_instruction;

#define EACH_TRAIL(trail) \
    for (struct trail * (trail) = trails; (trail) < trails + trail_count; (trail)++) \
        if ((trail)->block.end)

static bool hold_heap(void)
{
    return dh_lock() && (dh_tls.locked_outside_heap_call = true);
}

static void release_heap(void)
{
    dh_tls.locked_outside_heap_call = false;
    dh_unlock();
}

static bool points_in(const struct trail *trail, uint64_t address)
{
    return *(const uint64_t *)address - trail->block.start < trail->block.end - trail->block.start;
}

static void trap_stores(struct trail *trail, bool is_wanted)
{
    struct dh_slot_ref place;
    is_wanted = is_wanted && trail->holder && trail->calls >= trail->plan.trap_from &&
                !(dh_locate((void *)trail->holder, &place) && place.span->watched);
    if (is_wanted && !trail->is_trapped)
        dh_set_tripwire(trail->holder, false);
    if (!is_wanted && trail->is_trapped)
        dh_clear_tripwire(trail->holder);
    trail->is_trapped = is_wanted;
}

/* Memory that is neither a block nor a module's can go away unseen, so a pointer there is not followed. */
static void set_holder(struct trail *trail, uint64_t address)
{
    struct dh_slot_ref place;
    bool is_in_block = address && dh_locate((void *)address, &place);
    trap_stores(trail, false);
    trail->is_astray = address && !is_in_block && !dh_module_at(address);
    trail->holder = trail->is_astray ? 0 : address;
    trail->holding_number = is_in_block ? place.record->number : 0;
    trail->holding_stack = is_in_block ? place.record->stack : 0;
    trail->was_held |= address != 0;
    trail->alone_since = trail->calls;
    trap_stores(trail, true);
}

static bool is_held(const struct trail *trail)
{
    struct dh_slot_ref place;
    bool is_there = trail->holding_number
                        ? dh_locate((void *)trail->holder, &place) && dh_is_in_use(*place.record) &&
                              place.record->number == trail->holding_number
                        : dh_module_at(trail->holder) != 0;
    return is_there && points_in(trail, trail->holder);
}

struct inquiry {
    struct trail *trail;
    uint64_t leaving;
    uint64_t holder;
};

static void inquire(struct dh_heap *heap, void *argument)
{
    struct inquiry *inquiry = argument;
    searched_slots += heap->slot_count;
    inquiry->holder = dh_find_reference(heap, inquiry->trail->block.start, inquiry->leaving);
}

static void search(struct trail *trail, uint64_t leaving)
{
    struct dh_arena arena = {0};
    struct inquiry inquiry = {trail, leaving, 0};
    bool is_done = searches++ < SEARCHES_MAX && searched_slots < SEARCHED_SLOTS_MAX &&
                   dh_with_heap(&arena, inquire, &inquiry);
    dh_resume_the_world();
    dh_arena_clear(&arena);
    if (inquiry.holder || trail->holder)
        set_holder(trail, inquiry.holder);
    trail->is_astray |= !is_done;
}

struct naming {
    uint64_t holder;
    struct dh_drop *drop;
};

static void name(void *argument)
{
    const struct naming *naming = argument;
    dh_helper_describe_address(&dh_permanent_arena, naming->holder, naming->drop);
}

/* The holder has let go. Another may have it, or take it from a local variable soon. */
static void note_drop(struct trail *trail, enum dh_loss how, uint32_t stack, uint64_t leaving)
{
    struct dh_arena arena = {0};
    uint64_t holder = trail->holder;
    trail->drop = (struct dh_drop){how, .number = trail->drop.number};
    trail->drop_stack = stack;
    trail->drop_holding_stack = trail->holding_stack;
    trail->dropped_in = trail->calls;
    search(trail, leaving);
    trail->has_drop = !trail->holder || trail->holding_number > trail->drop.number;
    if (trail->has_drop && trail->namings++ < NAMINGS_MAX)
        dh_run_locked(&arena, name, &(struct naming){holder, &trail->drop});
    trail->stepping_thread = dh_thread_id();
    trail->steps_left = trail->holder ? 0 : STEPS_AFTER_NEWS;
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
static void offer_holder(struct trail *trail, uint64_t address)
{
    struct dh_slot_ref place;
    bool is_in_block = dh_locate((void *)address, &place);
    if (dh_is_own_code(address) ||
        (is_in_block && (!dh_is_in_use(*place.record) || place.record->number == trail->drop.number)))
        return;
    if (trail->holder &&
        (is_in_block ? place.record->number >= trail->holding_number : !dh_module_at(address)))
        return;
    set_holder(trail, address);
    trail->has_drop = false;
    trail->steps_left = STEPS_AFTER_NEWS;
}

static void follow_step(struct trail *trail, ucontext_t *context)
{
    struct dh_operand store = last_instruction.operand;
    struct dh_last_step step = {context, last_instruction.pc, 0};
    bool is_ours = dh_is_own_code(last_instruction.pc);
    for (uint64_t at = store.address & -sizeof at;
         store.is_move && !is_ours && at < store.address + store.width; at += sizeof at) {
        if (!points_in(trail, at))
            continue;
        if (is_on_stack(at, context))
            step.slot = at;
        else
            offer_holder(trail, at);
    }
    bool had_returned = trail->locals.returned_at;
    if (!trail->was_held)
        dh_follow_locals(&trail->locals, trail->block, step);
    if (had_returned != (trail->locals.returned_at != 0))
        trail->steps_left = had_returned ? STEPS_AT_BIRTH : STEPS_AFTER_NEWS;
    trail->steps_left = steps_taken < STEPS_MAX ? trail->steps_left - !is_ours : 0;
    trail->alone_since = trail->calls;
}

static uint32_t stack_of_last_instruction(const ucontext_t *context)
{
    ucontext_t before = {.uc_mcontext = context->uc_mcontext};
    DH_CONTEXT_PC(&before) = (greg_t)last_instruction.pc;
    return dh_stack_for_signal(&before);
}

static bool is_followed_here(const struct trail *trail)
{
    return trail->steps_left && trail->stepping_thread == dh_thread_id();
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
    EACH_TRAIL(trail) {
        struct dh_operand store = last_instruction.operand;
        bool hits_holder = trail->holder && trail->holder + sizeof(uint64_t) - 1 - store.address <
                                                store.width + sizeof(uint64_t) - 1;
        if (taken && hits_holder && !is_held(trail))
            note_drop(trail, DH_OVERWRITTEN, stack_of_last_instruction(context), 0);
        if (taken && is_followed_here(trail))
            follow_step(trail, context);
        steps_on |= is_followed_here(trail);
    }
    dh_tls.interrupted = NULL;
    last_instruction.pc = (uint64_t)DH_CONTEXT_PC(context);
    last_instruction.operand = dh_operand_of(context);
    if (taken)
        release_heap();
    return steps_on;
}

void dh_trails_init(const struct dh_plan *plan)
{
    for (trail_count = 0; trail_count < dh_min(plan->trail_count, DH_PLAN_TRAILS_MAX); trail_count++)
        trails[trail_count].plan = plan->trails[trail_count];
    if (trail_count)
        dh_tripwire_listener = (struct dh_tripwire_listener){on_trip, on_step};
}

static void check_before_call(struct trail *trail, const void *data, bool is_resize, dh_frame_ptr frame)
{
    struct dh_slot_ref place;
    uint64_t alone_for = ++trail->calls - trail->alone_since;
    bool is_settled = trail->has_drop || trail->locals.returned_at;
    if (trail->holder && !is_held(trail)) {
        trail->calls--;
        note_drop(trail, DH_OVERWRITTEN, 0, 0);
        trail->calls++;
    } else if (!trail->holder && !trail->steps_left && !(alone_for & (alone_for - 1)) &&
               (alone_for <= 4 || !is_settled)) {
        search(trail, 0);
        trail->has_drop &= !trail->holder;
    }
    bool frees_holder = data && trail->holding_number && dh_locate(data, &place) &&
                        place.record->number == trail->holding_number;
    if (frees_holder && !is_resize)
        note_drop(trail, DH_HOLDER_FREED, dh_stack_for_report(frame), (uint64_t)data);
    trap_stores(trail, !(frees_holder && is_resize));
}

void dh_trails_before_call(const void *data, bool is_resize, dh_frame_ptr frame)
{
    bool was_stepping = trail_count && dh_end_stepping();
    if (!trail_count || !hold_heap())
        return;
    EACH_TRAIL(trail) {
        if (is_followed_here(trail) && !was_stepping)
            trail->steps_left = 0;
        if ((uint64_t)data != trail->block.start) {
            check_before_call(trail, data, is_resize, frame);
            continue;
        }
        trap_stores(trail, false);
        *trail = (struct trail){.plan = trail->plan};
    }
    release_heap();
}

void dh_trails_on_alloc(uint64_t number, uint64_t signature, struct dh_stretch block)
{
    for (struct trail *trail = trails; trail < trails + trail_count; trail++)
        if (!trail->block.end && trail->plan.signature == signature &&
            (!trail->plan.number || trail->plan.number == number))
            *trail = (struct trail){trail->plan, block, .stepping_thread = dh_thread_id(),
                                    .steps_left = STEPS_AT_BIRTH, .drop.number = number};
}

void dh_trails_after_call(void)
{
    bool steps = false;
    if (!trail_count || !hold_heap())
        return;
    EACH_TRAIL(trail) {
        struct dh_slot_ref place;
        if (trail->holding_number &&
            !(dh_locate((void *)trail->holder, &place) && dh_is_in_use(*place.record)))
            note_drop(trail, DH_HOLDER_FREED, 0,
                      0); /* by realloc, which has most likely copied the pointer */
        steps |= is_followed_here(trail);
    }
    release_heap();
    last_instruction.operand = (struct dh_operand){0};
    if (steps)
        dh_begin_stepping();
}

static const struct dh_drop *conclude(struct dh_arena *arena, struct trail *trail)
{
    struct dh_drop *drop = DH_ARENA_NEW(arena, struct dh_drop);
    uint32_t stack = 0;
    uint32_t holding_stack = trail->holding_stack;
    bool is_still_held = trail->holder && is_held(trail);
    *drop = (struct dh_drop){DH_LOST_FROM_SIGHT, .number = trail->drop.number};
    if (trail->holder && !(is_still_held && trail->has_drop)) {
        drop->how = is_still_held ? DH_STILL_HELD : DH_OVERWRITTEN;
        trail->dropped_in = trail->calls;
        dh_helper_describe_address(arena, trail->holder, drop);
    } else if (trail->has_drop && !trail->is_astray) {
        *drop = trail->drop;
        stack = trail->drop_stack;
        holding_stack = trail->drop_holding_stack;
    } else if (!trail->was_held && trail->locals.returned_at && !trail->locals.is_unwound) {
        drop->how = DH_RETURNED;
        stack = trail->locals.return_stack;
    }
    drop->stack = stack ? dh_trace_of(dh_self_traces(), stack) : NULL;
    drop->holder_allocated = holding_stack ? dh_trace_of(dh_self_traces(), holding_stack) : NULL;
    dh_run_summary_write("followed %" PRIu64 " %d %" PRIu64 "\n", trail->plan.signature,
                         drop->how == DH_OVERWRITTEN && !stack, trail->dropped_in);
    return drop;
}

void dh_trails_explain(struct dh_arena *arena, dh_leaks *leaks)
{
    EACH_TRAIL(trail)
        DH_EACH(leak, leaks)
            DH_EACH(number, &leak->numbers)
                if (leak->kind == DH_LOST && *number == trail->drop.number)
                    leak->drop = conclude(arena, trail);
}
