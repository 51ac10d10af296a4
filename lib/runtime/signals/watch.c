#include "runtime/signals/watch.h"

#include "runtime/diagnostics/access.h"
#include "runtime/diagnostics/debugger_events.h"
#include "runtime/diagnostics/log.h"
#include "runtime/heap/watched_pages.h"
#include "runtime/os/instructions.h"
#include "runtime/os/pages.h"
#include "runtime/os/process.h"
#include "runtime/os/signal_masks.h"
#include "runtime/os/tracer.h"
#include "runtime/os/x86_64.h"
#include "runtime/signals/watch_seccomp.h"

#include <sys/mman.h>

enum { STEPS_MAX = 64, THUNK_SIZE = 32, WIDEST_STORE = 64 };
/* A write in progress. Its instruction runs from a copy, followed by one that faults and so brings us back.
 * The trap flag would do the same, but a debugger takes those traps for its own. */
static struct step {
    bool in_use;
    struct dh_slot_ref place;
    mcontext_t before;
    size_t length;
    uint64_t address;
    uint8_t old_bytes[WIDEST_STORE];
} * steps;
static uint8_t (*displaced_code)[THUNK_SIZE];
static bool is_suspended;

/* The first stained byte of the rear guard, or of the gap; 0 if there is none. */
static uint64_t first_bad_guard_byte(struct dh_slot_ref place)
{
    struct dh_extent extent = dh_place_extent(place);
    const uint8_t *data = (const uint8_t *)extent.data;
    for (uint64_t offset = extent.size; offset < extent.size + extent.right_redzone; offset++)
        if (data[offset] != DH_FILL_GUARD)
            return extent.data + offset;
    for (uint64_t back = nNoMansLandSize; back; back--)
        if (*(data - back) != DH_FILL_GUARD)
            return extent.data - back;
    return 0;
}

/* The block stays writable from here on, so the instruction runs when the program goes on. */
static void catch_write(struct dh_slot_ref place, uint64_t address, ucontext_t *context)
{
    dh_watch_disarm(place.span);
    place.record->damage_reported = true; /* what the write goes on to stain is told by this report */
    if (dh_report_access(context, place, address, false) && dh_debugger_is_attached())
        dh_trap_on_return(context);
}

static void begin_step(struct dh_slot_ref place, uint64_t address, ucontext_t *context)
{
    const uint8_t *instruction = (const uint8_t *)DH_CONTEXT_PC(context);
    size_t length = dh_store_length(instruction);
    size_t index = 0;
    dh_watch_disarm(place.span);
    /* A debugger that is stepping waits for this very instruction, so it cannot run from a copy. */
    if (*instruction == DH_BREAKPOINT_INSTRUCTION && dh_notify_debugger(DH_EVENT_WATCH_LIFTED)) {
        is_suspended = true;
        return;
    }
    while (length && index < STEPS_MAX && __atomic_exchange_n(&steps[index].in_use, true, __ATOMIC_ACQUIRE))
        index++;
    if (!length || index == STEPS_MAX) {
        dh_notice("notice: no longer watching block {%" PRIu64 "}: cannot step over the instruction at %p",
                  (uint64_t)place.record->number, (const void *)instruction);
        return;
    }
    steps[index] = (struct step){true, place, context->uc_mcontext, length, address, {0}};
    memcpy(steps[index].old_bytes, (const void *)address, WIDEST_STORE);
    memcpy(displaced_code[index], instruction, length);
    displaced_code[index][length] = DH_FAULTING_INSTRUCTION;
    DH_CONTEXT_PC(context) = (greg_t)displaced_code[index];
}

/* Takes the write back, so that the program stops at the instruction and can run it again. */
static void undo(const struct step *step, ucontext_t *context)
{
    memcpy((void *)step->address, step->old_bytes, WIDEST_STORE);
    memcpy(context->uc_mcontext.gregs, step->before.gregs, sizeof step->before.gregs);
}

static void end_step(struct step *step, ucontext_t *context)
{
    uint64_t resumed = (uint64_t)DH_SAVED_PC(step->before) + step->length;
    uint64_t bad_range = dh_is_own_code(resumed) || step->place.record->damage_reported
                             ? 0
                             : first_bad_guard_byte(step->place);
    DH_CONTEXT_PC(context) = (greg_t)resumed;
    if (bad_range) {
        dh_watch_disarm(step->place.span);
        undo(step, context);
        catch_write(step->place, bad_range, context);
    } else if (!step->place.record->in_transition) {
        dh_watch_arm(step->place);
    }
    __atomic_store_n(&step->in_use, false, __ATOMIC_RELEASE);
}

static bool on_fault_in_thunk(const siginfo_t *info, ucontext_t *context)
{
    uint64_t offset = (uint64_t)DH_CONTEXT_PC(context) - (uint64_t)displaced_code;
    struct step *step = &steps[offset / THUNK_SIZE];
    struct dh_slot_ref place;
    bool has_run = offset % THUNK_SIZE != 0;
    if (!has_run && dh_locate(info->si_addr, &place) && place.span->watched) {
        dh_watch_disarm(place.span); /* another thread's step has ended, and protected it again */
    } else if (has_run || first_bad_guard_byte(step->place)) {
        end_step(step, context); /* the second: a string instruction has run on out of the mapping */
    } else {
        DH_CONTEXT_PC(context) = DH_SAVED_PC(step->before);
        __atomic_store_n(&step->in_use, false, __ATOMIC_RELEASE);
    }
    return true;
}

bool dh_watch_on_fault(const siginfo_t *info, ucontext_t *context)
{
    uint64_t pc = (uint64_t)DH_CONTEXT_PC(context);
    uint64_t address = (uint64_t)info->si_addr;
    struct dh_slot_ref place;
    if (displaced_code && pc - (uint64_t)displaced_code < (uint64_t)STEPS_MAX * THUNK_SIZE)
        return on_fault_in_thunk(info, context);
    if (!dh_locate(info->si_addr, &place) || !place.span->watched || dh_fault_was_fetch(context) ||
        address - (uint64_t)place.slot >= place.span->desc.slot_size)
        return false;
    struct dh_extent extent = dh_place_extent(place);
    /* We write to the header ourselves when a neighbour in the list comes or goes. A masked vector store may
     * be reported at a byte that it leaves alone, so near the block only its effect counts. */
    bool is_near = address - extent.data < extent.size + dh_min(extent.right_redzone, WIDEST_STORE) &&
                   dh_is_masked_store((const uint8_t *)pc);
    if (dh_is_own_code(pc) ||
        (!dh_is_freed(*place.record) && (address - extent.data < extent.size || is_near)))
        begin_step(place, address, context);
    else
        catch_write(place, address, context);
    return true;
}

static void lift(struct dh_slot_ref place, void *unused)
{
    (void)unused;
    if (!dh_is_freed(*place.record))
        dh_watch_disarm(place.span);
}

static void check_and_rearm(struct dh_slot_ref place, void *context)
{
    uint64_t bad_range =
        place.record->state == DH_LIVE && !place.record->damage_reported && !place.record->in_transition
            ? first_bad_guard_byte(place)
            : 0;
    if (bad_range)
        catch_write(place, bad_range, context);
    else if (place.record->state == DH_LIVE && !place.record->in_transition)
        dh_watch_arm(place);
}

bool dh_watch_resume(ucontext_t *context)
{
    if (!is_suspended)
        return false;
    is_suspended = false;
    dh_watch_each(check_and_rearm, context);
    return true;
}

bool dh_watch_on_system_call(const siginfo_t *info, ucontext_t *context)
{
    if (info->si_errno != DH_WATCH_TRAP)
        return false;
    dh_watch_each(lift, NULL);
    uint64_t all = dh_change_mask(SIG_SETMASK, *dh_bits_of(&context->uc_sigmask)); /* the call may wait */
    dh_redo_system_call(context, info->si_syscall);
    dh_change_mask(SIG_SETMASK, all);
    dh_watch_each(check_and_rearm, context);
    return true;
}

bool dh_watch_prepare(void)
{
    int saved = errno;
    if (!steps)
        steps = dh_internal_mmap(STEPS_MAX * sizeof *steps + 2 * DH_PAGE);
    if (steps && !displaced_code) {
        void *page = (void *)dh_round_up((uint64_t)(steps + STEPS_MAX), DH_PAGE);
        displaced_code = dh_protect(page, DH_PAGE, PROT_READ | PROT_WRITE | PROT_EXEC) ? page : NULL;
        if (displaced_code && dh_settings.watch_side != DH_WATCH_FREED)
            dh_trap_system_calls();
    }
    errno = saved;
    return displaced_code != NULL;
}
