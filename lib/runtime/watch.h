/* Catches the very instruction that writes around a block, or into it once freed, by write-protecting its
 * pages. The block keeps its alignment, so some of its own bytes share a protected page. A write to those is
 * run with the protection lifted, and the guards are compared afterwards. */
#ifndef DH_RUNTIME_WATCH_H
#define DH_RUNTIME_WATCH_H

#include "runtime/blocks.h"

#include <signal.h>

/* All watched blocks lie in the 4 GiB that have this number, so that a system call filter can know them. */
enum { DH_WATCH_WINDOW = 0x4D48 };

/* The address for the data, or NULL after a notice. The caller holds the lock. */
char *dh_watch_take(const struct dh_request *request, struct dh_place *place);

/* Protects a block as its state asks, and makes it writable again. */
void dh_watch_arm(const void *data);
void dh_watch_lift(const struct span *span);

/* Returns whether the fault was at a watched block, and has been dealt with. */
bool dh_watch_on_fault(const siginfo_t *info, ucontext_t *context);

/* For a system call that may write to watched blocks: lifts all protection, and restores it afterwards. The
 * second reports the call if it left a guard stained. */
void dh_watch_suspend(void);
void dh_watch_resume(ucontext_t *context);

/* The kernel fails a write to a protected page with EFAULT. This makes such calls trap first. */
void dh_watch_system_calls(void);

#endif
