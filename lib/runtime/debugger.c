#include "runtime/debugger.h"

#include "inspect/procfs.h"
#include "runtime/output.h"
#include "runtime/self.h"
#include "runtime/x86_64.h"

#include <signal.h>

bool dh_debugger_is_attached(void)
{
    int saved = errno;
    char name[32] = "";
    int tracer = (int)dh_proc_status_number(0, "\nTracerPid:");
    int file = tracer ? dh_proc_open(tracer, "comm") : -1;
    if (file >= 0) {
        if (read(file, name, sizeof name - 1) < 0)
            name[0] = '\0';
        close(file);
    }
    errno = saved;
    /* These trace too, but would let a trap kill the program. */
    return tracer && !strstr(name, "trace") && strcmp(name, "dbgheap\n") != 0;
}

/* Returns whether the trap is still needed. */
static bool announce(enum dh_stop reason, uint64_t address)
{
    dh_state.stop = reason;
    _dbgheap_event(reason, address);
    return __atomic_load_n(&dh_state.stop, __ATOMIC_RELAXED) != DH_STOP_NONE;
}

__attribute__((noinline)) void dh_trap(enum dh_stop reason)
{
    if (announce(reason, 0))
        _CrtDbgBreak();
    DH_IN_ORDER();
    dh_state.stop = DH_STOP_NONE;
}

void dh_trap_on_return(ucontext_t *context)
{
    if (!announce(DH_STOP_ERROR, (uint64_t)DH_CONTEXT_PC(context)))
        return;
    dh_state.stop = DH_STOP_NONE; /* the innermost frame is the one to show */
    sigdelset(&context->uc_sigmask, SIGTRAP);
    tgkill(getpid(), gettid(), SIGTRAP);
}

void dh_break_before_allocation(long number, size_t size, struct dh_call call)
{
    bool is_attached = dh_debugger_is_attached();
    if (!is_attached && number != _crtBreakAlloc)
        return; /* the debugger that asked for it has left */
    dh_notice("breaking just before allocation {%ld} (%zu byte%s)", number, size, size == 1 ? "" : "s");
    if (!is_attached) {
        struct dh_job job = {0};
        struct dh_text stack = dh_log_text(&job);
        dh_write_own_stack(&stack, call.frame);
        dh_log(stack.data, stack.length);
        dh_job_deinit(&job);
    }
    dh_trap(DH_STOP_ALLOCATION);
}

__attribute__((noinline)) void _dbgheap_event(enum dh_stop reason, uint64_t address)
{
    __asm__ volatile("" : : "r"(reason), "r"(address) : "memory");
}
