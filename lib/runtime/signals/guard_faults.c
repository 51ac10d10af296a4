#include "runtime/signals/guard_faults.h"

#include "arch/arch.h"
#include "runtime/diagnostics/access.h"
#include "runtime/diagnostics/debugger_events.h"
#include "runtime/diagnostics/error_table.h"
#include "runtime/heap/lookup.h"
#include "runtime/heap/protection.h"
#include "runtime/os/lock.h"
#include "runtime/os/tracer.h"
#include "runtime/stacks/unwind.h"

/* A stepped access costs two signals. The pages stay open after so many faults in a row on one block, or in
 * the whole run. */
enum { WIDEST_ACCESS = 64, STEPS_PER_BLOCK = 10000, STEPS_MAX = 50000 };
/* The same for the instructions of one bad library call, and of all. */
enum { STEPS_PER_CALL = 30000, CALL_STEPS_MAX = 100000 };

/* The thread's last fault. */
static _Thread_local struct {
    uint64_t address;
    uint64_t stride;
    uint64_t pc;
    long number; /* of the next allocation */
    const void *slot;
    const void *intended; /* the block that it was attributed to, or NULL */
    unsigned faults_in_slot;
    bool is_stepped;
} last __attribute__((tls_model("initial-exec")));

/* The instruction or library call that the thread is stepping over. It may touch two slots. */
static _Thread_local struct {
    uint64_t addresses[2];
    uint64_t caller_sp; /* 0 for an instruction */
    unsigned count;
    bool had_blocked_traps;
    bool was_used; /* stays set, since a signal handler may make a step of its own in between */
} step __attribute__((tls_model("initial-exec")));

/* A loop that has run out of one block goes on through the next slots. It is not seen while it is in an
 * accessible page. */
static bool continues_last_fault(struct dh_slot_ref slot, uint64_t address, uint64_t pc)
{
    enum { LOOP_LENGTH_MAX = 256 };
    uint64_t distance = address - last.address;
    if (last.number != _lRequestCurr ||
        (pc - last.pc + LOOP_LENGTH_MAX > 2 * LOOP_LENGTH_MAX && !dh_is_library_code(pc + 1)))
        return false;
    if (slot.start == last.slot)
        return true;
    return last.is_stepped ? distance <= DH_PAGE + 2 * dh_max(last.stride, WIDEST_ACCESS)
                           : pc == last.pc && distance < 3 * DH_PAGE;
}

/* The block that the program most likely meant. Its span is NULL if there is none. */
static struct dh_slot_ref intended_block(struct dh_slot_ref slot, uint64_t address, uint64_t pc)
{
    struct dh_slot_ref intended;
    bool taken = dh_lock();
    if (!(continues_last_fault(slot, address, pc) && dh_find_block(last.intended, &intended)) &&
        !dh_find_intended_block(address, &intended))
        intended.span = NULL;
    dh_unlock_if(taken);
    last.faults_in_slot = slot.start == last.slot ? last.faults_in_slot + 1 : 0;
    last.stride = slot.start == last.slot ? (address - last.address) % DH_PAGE : last.stride;
    last.address = address;
    last.pc = pc;
    last.number = _lRequestCurr;
    last.slot = slot.start;
    last.intended = intended.span ? (const void *)dh_slot_extent(intended).data : NULL;
    return intended;
}

/* The fault address may be too high, since a loop overwrites the redzone before it reaches the guard page. It
 * may also be too low, since libc reads whole aligned vectors. */
static uint64_t first_bad_byte(struct dh_slot_ref slot, uint64_t address, bool is_write, uint64_t pc)
{
    struct dh_extent extent = dh_slot_extent(slot);
    if (!dh_is_in_use(*slot.meta))
        return extent.data - address < WIDEST_ACCESS && dh_is_library_code(pc + 1) ? extent.data : address;
    uint64_t at = extent.data + extent.size;
    if (!is_write || address != at + extent.right_redzone)
        return address;
    while (at < address && *(const uint8_t *)at == DH_FILL_GUARD)
        at++;
    return at;
}

/* A debugger would take the trap for itself, and the translator would take it for the program's. */
static bool can_step(void)
{
    struct sigaction on_fault;
    struct sigaction on_trap;
    return !dh_settings.exact && sigaction(SIGSEGV, NULL, &on_fault) == 0 &&
           sigaction(SIGTRAP, NULL, &on_trap) == 0 && on_trap.sa_sigaction == on_fault.sa_sigaction &&
           !dh_debugger_is_attached();
}

static unsigned access_steps;
static unsigned call_steps;

static bool take_step(unsigned *taken, unsigned limit)
{
    return __atomic_load_n(taken, __ATOMIC_RELAXED) < limit && __atomic_add_fetch(taken, 1, __ATOMIC_RELAXED);
}

static void begin_step(uint64_t address, ucontext_t *context)
{
    uint64_t *mask = dh_bits_of(&context->uc_sigmask);
    step.addresses[step.addresses[0] != 0] = address;
    step.had_blocked_traps |= (*mask & DH_SIGNAL_BIT(SIGTRAP)) != 0;
    step.was_used = true;
    *mask &= ~DH_SIGNAL_BIT(SIGTRAP);
    dh_set_stepping(context, true);
}

void dh_guard_reprotect_after_call(uint64_t address, struct dh_call call)
{
    int saved = errno;
    bool steps = take_step(&call_steps, CALL_STEPS_MAX) && can_step() &&
                 !(dh_change_mask(SIG_BLOCK, 0) & DH_SIGNAL_BIT(SIGTRAP));
    errno = saved;
    if (!steps)
        return;
    step.addresses[step.addresses[0] != 0] = address;
    step.caller_sp = (uint64_t)DH_CALLER_SP(call.frame);
    step.count = 0;
    step.was_used = dh_tls.is_stepping_call = true;
    dh_set_own_stepping(true);
}

static void reprotect(void)
{
    struct dh_slot_ref slot;
    bool taken = dh_lock();
    for (size_t i = 0; i < DH_COUNT(step.addresses); i++) {
        if (dh_locate((void *)step.addresses[i], &slot))
            dh_guard_reprotect(slot);
        step.addresses[i] = 0;
    }
    dh_unlock_if(taken);
}

bool dh_guard_on_trap(const siginfo_t *info, ucontext_t *context)
{
    if (!step.was_used || info->si_code != TRAP_TRACE)
        return false;
    if (DH_CONTEXT_SP(context) >= step.caller_sp)
        reprotect();
    else if (take_step(&step.count, STEPS_PER_CALL) && take_step(&call_steps, CALL_STEPS_MAX) &&
             !dh_is_unsafe_to_step(context))
        return true;
    *dh_bits_of(&context->uc_sigmask) |= step.had_blocked_traps ? DH_SIGNAL_BIT(SIGTRAP) : 0;
    step.had_blocked_traps = dh_tls.is_stepping_call = false;
    step.caller_sp = 0;
    dh_set_stepping(context, false);
    return true;
}

bool dh_guard_on_fault(struct dh_slot_ref slot, uint64_t address, ucontext_t *context)
{
    uint64_t pc = (uint64_t)DH_CONTEXT_PC(context);
    bool is_write = dh_fault_was_write(context);
    unsigned width = dh_access_width(context);
    struct dh_slot_ref intended = intended_block(slot, address, pc);
    uint64_t bad = intended.span ? first_bad_byte(intended, address, is_write, pc) : address;
    if (!dh_tls.faults_muted && dh_report_access(context, intended, bad, !is_write, width) &&
        dh_debugger_wants_error())
        dh_trap_on_return(context);
    last.is_stepped = !dh_tls.faults_muted && last.faults_in_slot < STEPS_PER_BLOCK &&
                      take_step(&access_steps, STEPS_MAX) && can_step();
    /* Only a write that may have touched the redzone accounts for damage there. */
    bool may_hit_redzone = bad != address || (address % DH_PAGE == 0 && width > 1) || !last.is_stepped;
    bool is_past_block = intended.span && intended.start < slot.start;
    bool taken = dh_lock();
    slot.meta->write_reported |= is_write && intended.meta == slot.meta && may_hit_redzone;
    slot.meta->damage_reported |= is_write && is_past_block;
    bool is_unprotected = dh_guard_unprotect(slot, is_write);
    dh_unlock_if(taken);
    if (is_unprotected && last.is_stepped)
        begin_step(address, context);
    return is_unprotected;
}
