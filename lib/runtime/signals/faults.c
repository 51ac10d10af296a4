#include "runtime/signals/faults.h"

#include "runtime/diagnostics/debugger_events.h"
#include "runtime/diagnostics/exit_checks.h"
#include "runtime/heap/protection.h"
#include "runtime/os/alt_stacks.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/process.h"
#include "runtime/os/signal_masks.h"
#include "runtime/signals/delivery.h"
#include "runtime/signals/dispositions.h"
#include "runtime/signals/guard_faults.h"
#include "runtime/signals/watch.h"
#include "translator/translator.h"

/* Sends a fault to the feature that protected the page. Returns false for a real crash. */
static bool dispatch_fault(const siginfo_t *info, ucontext_t *context)
{
    uint64_t address = (uint64_t)info->si_addr;
    struct dh_slot_ref slot;
    if (dh_watch_on_displaced_fault(info, context))
        return true;
    switch (dh_fault_was_fetch(context) ? DH_UNPROTECTED : dh_protection_at(address, &slot)) {
    case DH_PROTECTED_BY_GUARD:
        return dh_guard_on_fault(slot, address, context);
    case DH_PROTECTED_BY_WATCH:
        dh_watch_on_fault(slot, address, context);
        return true;
    default:
        return false;
    }
}

static bool handle_own_signal(int signal, siginfo_t *info, ucontext_t *context)
{
    if (info->si_code <= 0) /* sent by a process, not raised by an instruction */
        return signal == SIGSYS && dh_watch_resume(context);
    return (signal == SIGSEGV && dispatch_fault(info, context)) ||
           (signal == SIGTRAP && dh_guard_on_trap(info, context)) ||
           (signal == SIGSYS && dh_watch_on_system_call(info, context));
}

/* Debuggers are told to pass SIGSEGV and SIGSYS silently, because the runtime causes them. For any other such
 * signal, this turns the debugger's handling back on and raises the signal again, so that the debugger stops
 * as usual. If the user continues, the signal comes back here. */
static bool is_shown_to_debugger(int signal, const siginfo_t *info, const ucontext_t *context)
{
    if ((signal != SIGSEGV && signal != SIGSYS) || !dh_notify_debugger(DH_EVENT_FOREIGN_FAULT))
        return false;
    dh_translator_leave_at((uint64_t)DH_CONTEXT_PC(context));
    if (signal == SIGSEGV && info->si_code > 0)
        return true;
    dh_change_mask(SIG_BLOCK, DH_SIGNAL_BIT(signal));
    return dh_requeue_signal(info);
}

static void on_signal(int signal, siginfo_t *info, void *context)
{
    enum dh_interrupted where = dh_translator_recover(signal, info, context);
    if (where == DH_IN_OWN_FAULT)
        return;
    if (where == DH_IN_CACHE)
        dh_translator_enter();
    int saved = errno;
    bool is_handled = handle_own_signal(signal, info, context);
    errno = saved;
    if (!is_handled && !is_shown_to_debugger(signal, info, context) && !dh_defer(signal, info, context) &&
        !dh_deliver(signal, info, context))
        dh_on_fatal_signal(info, context);
}

void dh_thread_init(void)
{
    dh_tls.is_initialized = true;
    dh_thread_id();
    if (!dh_process.handlers_installed)
        return;
    uint64_t real = dh_change_mask(SIG_BLOCK, 0);
    uint64_t wrapped = dh_set_user_mask(dh_user_mask(real));
    if (wrapped != real)
        dh_change_mask(SIG_SETMASK, wrapped);
    dh_provide_signal_stack();
    dh_translator_rejoin();
}

void dh_install_handlers(void)
{
    if (dh_process.handlers_installed)
        return;
    dh_dispositions_init(on_signal);
    dh_heap_descriptor.handles_faults = dh_process.handlers_installed = true;
    dh_thread_init();
}
