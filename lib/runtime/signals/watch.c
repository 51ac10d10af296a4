#include "runtime/signals/watch.h"

#include "arch/arch.h"
#include "runtime/diagnostics/access.h"
#include "runtime/diagnostics/debugger_events.h"
#include "runtime/diagnostics/error_table.h"
#include "runtime/diagnostics/log.h"
#include "runtime/heap/placement.h"
#include "runtime/heap/protection.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/pages.h"
#include "runtime/os/process.h"
#include "runtime/os/signal_masks.h"
#include "runtime/signals/watch_seccomp.h"
#include "runtime/stacks/unwind.h"
#include "translator/translator.h"

#include <sys/mman.h>
#include <sys/single_threaded.h>

enum { STEPS_MAX = 64, DISPLACED_SIZE = 32, WIDEST_STORE = 64 };
/* A write in progress. Its instruction runs from a copy (displaced stepping), followed by one that faults and
 * so returns to our handler. Hardware single-stepping would do too, but a debugger would take its traps. */
static struct step {
    bool in_use;
    struct dh_slot_ref slot;
    mcontext_t before;
    size_t length;
    uint64_t address;
    uint8_t old_bytes[WIDEST_STORE];
} * steps;
static uint8_t (*displaced_code)[DISPLACED_SIZE];
static bool is_suspended;

/* The first overwritten byte of the right redzone, or of the header's guard bytes; 0 if there is none. */
static uint64_t first_bad_guard_byte(struct dh_slot_ref slot)
{
    struct dh_extent extent = dh_slot_extent(slot);
    const uint8_t *data = (const uint8_t *)extent.data;
    for (uint64_t offset = extent.size; offset < extent.size + extent.right_redzone; offset++)
        if (data[offset] != DH_FILL_GUARD)
            return extent.data + offset;
    for (uint64_t back = nNoMansLandSize; back; back--)
        if (*(data - back) != DH_FILL_GUARD)
            return extent.data - back;
    return 0;
}

/* Reports the write. The block stays writable from now on, so the instruction succeeds when it is resumed. */
static void catch_write(struct dh_slot_ref slot, uint64_t address, ucontext_t *context)
{
    dh_watch_disarm(slot);
    slot.meta->damage_reported = true; /* this report covers the damage that follows */
    if (dh_report_access(context, slot, address, false, dh_access_width(context)) &&
        dh_debugger_wants_error())
        dh_trap_on_return(context);
}

static void begin_step(struct dh_slot_ref slot, uint64_t address, ucontext_t *context)
{
    const uint8_t *instruction = (const uint8_t *)DH_CONTEXT_PC(context);
    size_t length = dh_store_length(instruction);
    size_t index = 0;
    dh_watch_disarm(slot);
    /* A stepping debugger has a breakpoint on this instruction, so it cannot run from a copy. */
    if (dh_is_breakpoint(instruction) && dh_notify_debugger(DH_EVENT_WATCH_LIFTED)) {
        is_suspended = true;
        return;
    }
    while (length && index < STEPS_MAX && __atomic_exchange_n(&steps[index].in_use, true, __ATOMIC_ACQUIRE))
        index++;
    if (!length || index == STEPS_MAX) {
        dh_notice("notice: no longer watching block {%" PRIu64 "}: cannot step over the instruction at %p",
                  (uint64_t)slot.meta->number, (const void *)instruction);
        return;
    }
    steps[index] = (struct step){true, slot, context->uc_mcontext, length, address, {0}};
    memcpy(steps[index].old_bytes, (const void *)address, WIDEST_STORE);
    dh_displace_instruction(displaced_code[index], instruction, length);
    DH_CONTEXT_PC(context) = (greg_t)displaced_code[index];
}

/* Undoes the write, so that the program stops at the instruction and can run it again. */
static void undo(const struct step *step, ucontext_t *context)
{
    memcpy((void *)step->address, step->old_bytes, WIDEST_STORE);
    dh_restore_general_registers(context, &step->before);
}

static void end_step(struct step *step, ucontext_t *context)
{
    uint64_t resumed = (uint64_t)DH_SAVED_PC(step->before) + step->length;
    uint64_t bad_byte =
        dh_is_own_code(resumed) || step->slot.meta->damage_reported ? 0 : first_bad_guard_byte(step->slot);
    DH_CONTEXT_PC(context) = (greg_t)resumed;
    if (bad_byte) {
        dh_watch_disarm(step->slot);
        undo(step, context);
        catch_write(step->slot, bad_byte, context);
    } else if (!step->slot.meta->in_transition) {
        dh_watch_arm(step->slot);
    }
    __atomic_store_n(&step->in_use, false, __ATOMIC_RELEASE);
}

bool dh_watch_on_displaced_fault(const siginfo_t *info, ucontext_t *context)
{
    uint64_t offset = (uint64_t)DH_CONTEXT_PC(context) - (uint64_t)displaced_code;
    if (!displaced_code || offset >= (uint64_t)STEPS_MAX * DISPLACED_SIZE)
        return false;
    struct step *step = &steps[offset / DISPLACED_SIZE];
    struct dh_slot_ref slot;
    bool has_run = offset % DISPLACED_SIZE != 0;
    if (!has_run && dh_locate(info->si_addr, &slot) && slot.span->watched) {
        dh_watch_disarm(slot); /* another thread finished its step and armed the block again */
    } else if (has_run || first_bad_guard_byte(step->slot)) {
        end_step(step, context); /* or a string instruction has run past the mapping */
    } else {
        DH_CONTEXT_PC(context) = DH_SAVED_PC(step->before);
        __atomic_store_n(&step->in_use, false, __ATOMIC_RELEASE);
    }
    return true;
}

void dh_watch_on_fault(struct dh_slot_ref slot, uint64_t address, ucontext_t *context)
{
    uint64_t pc = (uint64_t)DH_CONTEXT_PC(context);
    struct dh_extent extent = dh_slot_extent(slot);
    /* The runtime itself writes the header when a list neighbour changes. A masked vector store may fault at
     * a byte that it does not change, so near the block it is run first and judged by its effect. */
    bool is_near = address - extent.data < extent.size + dh_min(extent.right_redzone, WIDEST_STORE) &&
                   dh_is_masked_store((const uint8_t *)pc);
    if (dh_is_own_code(pc) || (!dh_is_freed(*slot.meta) && (address - extent.data < extent.size || is_near)))
        begin_step(slot, address, context);
    else
        catch_write(slot, address, context);
}

static void check_and_rearm(struct dh_slot_ref slot, void *context)
{
    uint64_t bad_byte =
        slot.meta->state == DH_LIVE && !slot.meta->damage_reported && !slot.meta->in_transition
            ? first_bad_guard_byte(slot)
            : 0;
    if (bad_byte && !__libc_single_threaded)
        dh_notice(
            "notice: block {%" PRIu64
            "} was not protected during a system call or a step, so another thread may have made this write",
            (uint64_t)slot.meta->number);
    if (bad_byte)
        catch_write(slot, bad_byte, context);
    else if (slot.meta->state == DH_LIVE && !slot.meta->in_transition)
        dh_watch_arm(slot);
}

bool dh_watch_resume(ucontext_t *context)
{
    if (!is_suspended)
        return false;
    is_suspended = false;
    dh_watch_each(check_and_rearm, context);
    return true;
}

/* The blocks that are writable for a system call. */
struct lift {
    struct dh_addr_range range;
    struct dh_addr_range *reservation;
    ucontext_t *context;
};

/* A copy of the thread's outermost one, for when longjmp or cancellation leaves the call. */
static _Thread_local struct {
    const struct lift *original;
    struct lift copy;
} outermost __attribute__((tls_model("initial-exec")));

static bool covers(const struct lift *lift, struct dh_slot_ref slot)
{
    return (uint64_t)slot.start < lift->range.end &&
           lift->range.start < (uint64_t)slot.start + slot.span->desc.slot_size;
}

static void disarm_if_covered(struct dh_slot_ref slot, void *lift)
{
    if (covers(lift, slot) && !dh_is_freed(*slot.meta))
        dh_watch_disarm(slot);
}

static void rearm_if_covered(struct dh_slot_ref slot, void *lift)
{
    if (covers(lift, slot))
        check_and_rearm(slot, ((struct lift *)lift)->context);
}

static void begin_lift(struct lift *lift)
{
    lift->reservation = dh_watch_begin_lift(lift->range);
    if (!outermost.original) {
        outermost.original = lift;
        outermost.copy = *lift;
    }
    dh_watch_each(disarm_if_covered, lift);
}

static void end_lift(struct lift *lift, ucontext_t *context)
{
    if (lift == outermost.original || lift == &outermost.copy)
        outermost.original = NULL;
    lift->context = context;
    dh_watch_end_lift(lift->reservation);
    dh_watch_each(rearm_if_covered, lift);
}

bool dh_watch_on_system_call(const siginfo_t *info, ucontext_t *context)
{
    long arguments[DH_SYSTEM_CALL_ARGUMENTS];
    if (info->si_errno != DH_WATCH_TRAP)
        return false;
    if (outermost.original && !dh_is_reentered(outermost.original))
        end_lift(&outermost.copy, context);
    dh_system_call_arguments(context, arguments);
    struct lift lift = {.range = dh_watched_range_of_call(info->si_syscall, arguments)};
    if (lift.range.end)
        begin_lift(&lift);
    DH_CONTEXT_RESULT(context) = dh_make_trapped_call(info->si_syscall, arguments, context);
    if (lift.range.end)
        end_lift(&lift, context);
    return true;
}

void dh_watch_init(void)
{
    bool is_wanted = dh_settings.watch || dh_heap_descriptor.requests.watches[0];
    if (is_wanted && dh_process.handlers_installed)
        dh_install_watch_filter();
}

bool dh_watch_prepare(void)
{
    int saved = errno;
    dh_translator_stop("a block is being watched");
    if (!steps)
        steps = dh_internal_mmap(STEPS_MAX * sizeof *steps + 2 * DH_PAGE);
    if (steps && !displaced_code) {
        void *page = (void *)dh_round_up((uint64_t)(steps + STEPS_MAX), DH_PAGE);
        displaced_code = dh_protect(page, DH_PAGE, PROT_READ | PROT_WRITE | PROT_EXEC) ? page : NULL;
        if (displaced_code)
            dh_install_watch_filter();
    }
    errno = saved;
    return displaced_code != NULL;
}
