/* Faults at guard pages. */
#ifndef DH_SIGNALS_GUARD_FAULTS_H
#define DH_SIGNALS_GUARD_FAULTS_H

#include "runtime/heap/spans.h"
#include "runtime/os/call.h"

/* Reports the access, and unprotects the pages so that the program continues. Returns false if it is a crash
 * instead: the pages cannot be unprotected. */
bool dh_guard_on_fault(struct dh_slot_ref slot, uint64_t address, ucontext_t *context);
/* The faulting instruction is single-stepped where possible. This protects its pages again afterwards, so
 * that the next bad access is seen too. Returns whether the trap was ours. */
bool dh_guard_on_trap(const siginfo_t *info, ucontext_t *context);

/* The same for a bad library call, whose pages at `address` have been unprotected: it is stepped until it
 * returns. */
void dh_guard_reprotect_after_call(uint64_t address, struct dh_call call);

#endif
