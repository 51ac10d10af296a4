/* Reports a bad access at the moment that it happens. */
#ifndef DH_DIAGNOSTICS_ACCESS_H
#define DH_DIAGNOSTICS_ACCESS_H

#include "inspect/results.h"
#include "runtime/heap/spans.h"
#include "runtime/os/call.h"

#include <signal.h>

/* Reports that the interrupted instruction accesses `address`, next to the block or inside it once freed. It
 * aborts if on-error says so. `slot.span` is NULL if no block is near. Returns whether the error is new. */
bool dh_report_access(const ucontext_t *context, struct dh_slot_ref slot, uint64_t address, bool is_read,
                      unsigned width);

/* The same for a library call. The caller sets the error's kind, address, length and direction. */
void dh_report_bad_call(struct dh_error error, struct dh_slot_ref slot, struct dh_call call);

/* Reports any error from a signal handler. `in_block` is an address in the slot of the block concerned. */
bool dh_report_in_handler(struct dh_error error, uint64_t in_block, const ucontext_t *context);

/* For blame: the byte at `address` was never written, and `stack` reads it or a copy of it, perhaps by
 * calling `function`. */
void dh_report_uninit_read(uint64_t address, uint32_t stack, const char *function);

#endif
