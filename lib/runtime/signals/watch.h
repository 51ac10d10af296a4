/* Catches the instruction that writes next to a watched block, or into it once freed, by write-protecting its
 * pages. The block keeps its alignment, so some of its own bytes share a protected page. A write to those
 * runs with the protection lifted, and the guard bytes are checked afterwards. */
#ifndef DH_SIGNALS_WATCH_H
#define DH_SIGNALS_WATCH_H

#include <signal.h>

#include "runtime/heap/spans.h"

/* Installs the seccomp filter now if a watch is to come, since doing so later interrupts the other threads.
 */
void dh_watch_init(void);
/* Sets up displaced stepping and the seccomp filter. Returns false on failure. The caller holds the lock. */
bool dh_watch_prepare(void);

void dh_watch_on_fault(struct dh_slot_ref slot, uint64_t address, ucontext_t *context);
/* Returns whether the fault came from a copied instruction, and has been handled. */
bool dh_watch_on_displaced_fault(const siginfo_t *info, ucontext_t *context);
/* For the SIGSYS of a system call that may write to a watched block. It makes the call with the protection
 * lifted, and reports an overwritten redzone. Returns false if the signal is not from our filter. */
bool dh_watch_on_system_call(const siginfo_t *info, ucontext_t *context);

/* For the SIGSYS that a debugger sends once it has stepped over a write. False if none is expected. */
bool dh_watch_resume(ucontext_t *context);

#endif
