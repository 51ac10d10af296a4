/* Stopping in a debugger. The user can resume from each stop with `continue`. */
#ifndef DH_DIAGNOSTICS_DEBUGGER_EVENTS_H
#define DH_DIAGNOSTICS_DEBUGGER_EVENTS_H

#include "format/layout.h"
#include "runtime/os/call.h"

#include <ucontext.h>

/* Stops here. With no debugger, this raises SIGTRAP. `frame` is that of the exported function, or NULL. If
 * the user called that function from a debugger's prompt, it does not stop. */
void dh_debug_break(enum dh_event reason, dh_frame_ptr frame);

/* From a handler that blocks SIGTRAP: stops at the interrupted instruction once the handler returns. */
void dh_trap_on_return(ucontext_t *context);
/* Asks dbgheap's debugger scripts to stop this thread when it reaches `pc`. False if they are not loaded. */
bool dh_request_stop_at(uint64_t pc);

void dh_break_before_allocation(long number, size_t size, struct dh_call call);

/* A hook for debuggers, which does nothing itself. It is called at start-up with DH_EVENT_NONE, and before
 * each trap with the address to stop at (0 for here). A debugger that breaks here and sets *answer gets no
 * trap. */
void _dbgheap_event(enum dh_event reason, uint64_t address, uint32_t *answer);

/* Sends an event that needs no trap. Returns whether a debugger handled it. */
bool dh_notify_debugger(enum dh_event event);

#endif
