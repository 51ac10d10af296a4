/* The code that implements translator/tracing.h. */
#ifndef DH_X86_64_TRACING_H
#define DH_X86_64_TRACING_H

#include "accesses.h"
#include "block.h"
#include "translator/tracing.h"

void dh_tracing_init(dh_trace_listener listener);

/* These go around instruction `index`. */
void dh_emit_trace_before(struct dh_emitter *emitter, const struct dh_source_block *block, size_t index);
void dh_emit_trace_after(struct dh_emitter *emitter, const struct dh_source_block *block, size_t index);

/* Calls the listener for a DH_EXIT_TRACE_BEFORE or a DH_EXIT_TRACE_AFTER. */
void dh_call_listener(const struct dh_exit *exit, ucontext_t *context, const struct dh_machine_state *state);

#endif
