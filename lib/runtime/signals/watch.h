/* Catches the very instruction that writes around a block, or into it once freed, by write-protecting its
 * pages. The block keeps its alignment, so some of its own bytes share a protected page. A write to those is
 * run with the protection lifted, and the guards are compared afterwards. */
#ifndef DH_SIGNALS_WATCH_H
#define DH_SIGNALS_WATCH_H

#include <signal.h>
#include <stdbool.h>

/* Sets the traps, before a block is watched. False if that is not possible. The caller holds the lock. */
bool dh_watch_prepare(void);

/* Returns whether the fault was at a watched block, and has been dealt with. */
bool dh_watch_on_fault(const siginfo_t *info, ucontext_t *context);

/* The same for a system call that may write to one. It is made here with the protection lifted, and reported
 * if it left a guard stained. */
bool dh_watch_on_system_call(const siginfo_t *info, ucontext_t *context);

/* For the SIGSYS that a debugger sends once it has stepped over a write. False if none is expected. */
bool dh_watch_resume(ucontext_t *context);

#endif
