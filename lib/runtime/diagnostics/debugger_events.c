#include "runtime/diagnostics/debugger_events.h"

#include "arch/arch.h"
#include "runtime/diagnostics/log.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/signal_masks.h"
#include "runtime/os/tracer.h"
#include "runtime/stacks/unwind.h"
#include "translator/translator.h"

#include <signal.h>
#include <unistd.h>

/* Returns whether a trap is still needed. The answer comes back on this thread's stack, since `stop` is
 * shared. */
static bool send_event(enum dh_event reason, uint64_t address)
{
    volatile uint32_t is_taken = false;
    dh_heap_descriptor.stop = reason;
    /* Natively, since the debugger has a breakpoint there. */
    bool was_translated = dh_translator_leave();
    _dbgheap_event(reason, address, (uint32_t *)&is_taken);
    if (was_translated)
        dh_translator_enter();
    return !is_taken;
}

__attribute__((noinline)) void dh_debug_break(enum dh_event reason, dh_frame_ptr frame)
{
    if (!dh_is_debugger_call(frame) && send_event(reason, 0))
        _CrtDbgBreak();
    DH_COMPILER_BARRIER();
    dh_heap_descriptor.stop = DH_EVENT_NONE;
}

bool dh_request_stop_at(uint64_t pc)
{
    /* GDB may stop inside the handler, and the user may then call functions that fault. */
    uint64_t mask = dh_change_mask(SIG_UNBLOCK, DH_FAULT_SIGNALS);
    bool is_taken = !send_event(DH_EVENT_ERROR, pc);
    dh_change_mask(SIG_SETMASK, mask);
    dh_heap_descriptor.stop = DH_EVENT_NONE;
    return is_taken;
}

void dh_trap_on_return(ucontext_t *context)
{
    dh_translator_leave_at((uint64_t)DH_CONTEXT_PC(context));
    if (dh_request_stop_at((uint64_t)DH_CONTEXT_PC(context)))
        return;
    *dh_bits_of(&context->uc_sigmask) &= ~DH_SIGNAL_BIT(SIGTRAP);
    tgkill(getpid(), gettid(), SIGTRAP);
}

void dh_break_before_allocation(long number, size_t size, struct dh_call call)
{
    bool is_attached = dh_debugger_is_attached();
    if (!is_attached && number != _crtBreakAlloc)
        return; /* the debugger that asked for it has left */
    dh_notice("breaking just before allocation {%ld} (%zu byte%s)", number, size, size == 1 ? "" : "s");
    if (!is_attached)
        dh_log_own_stack(call.frame);
    dh_debug_break(DH_EVENT_ALLOCATION, call.frame);
}

_Static_assert(DH_EVENT_RESUMED == 6, "the assembler needs a literal");
DH_EVENT_FUNCTION(_dbgheap_event, 6)

bool dh_notify_debugger(enum dh_event event)
{
    bool is_taken = !send_event(event, 0);
    dh_heap_descriptor.stop = DH_EVENT_NONE;
    return is_taken;
}
