/* Stopping in a debugger. Each trap is an instruction or signal that `continue` passes. */
#ifndef DH_DIAGNOSTICS_DEBUGGER_EVENTS_H
#define DH_DIAGNOSTICS_DEBUGGER_EVENTS_H

#include "format/layout.h"
#include "runtime/os/call.h"

#include <ucontext.h>

/* Stops here. With no debugger, this raises SIGTRAP. */
void dh_debug_break(enum dh_event reason);

/* From a signal handler that blocks SIGTRAP: stops at the interrupted instruction once the handler returns.
 */
void dh_trap_on_return(ucontext_t *context);

void dh_break_before_allocation(long number, size_t size, struct dh_call call);

/* Does nothing. It is called once at the start, with DH_EVENT_NONE, and before each trap, with the address of
 * the instruction to stop at or 0 for here. A debugger that breaks here and sets *is_taken
 * gets no trap. */
void _dbgheap_event(enum dh_event reason, uint64_t address, uint32_t *is_taken);

/* Returns whether a debugger has taken the news. */
bool dh_notify_debugger(enum dh_event event);

#endif
