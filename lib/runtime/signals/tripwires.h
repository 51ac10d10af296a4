/* Watchpoints without a debugger, for blame. A tripwire is a protected page. When an instruction faults on
 * it, the page is unprotected, and that one instruction is single-stepped. */
#ifndef DH_SIGNALS_TRIPWIRES_H
#define DH_SIGNALS_TRIPWIRES_H

#include <signal.h>
#include <stdbool.h>
#include <stdint.h>

/* Both are called in a signal handler, and may be NULL. */
struct dh_tripwire_listener {
    /* Called before an instruction accesses `address` on a page with a tripwire. */
    void (*on_trip)(uint64_t address, ucontext_t *context);
    /* Called after that instruction, and after each one while stepping. Returns whether to keep stepping. */
    bool (*on_step)(ucontext_t *context);
};
extern struct dh_tripwire_listener dh_tripwire_listener;

/* Protects the writable page that contains `address`. Calls nest, for up to DH_PLAN_TRACKED_MAX pages. */
void dh_set_tripwire(uint64_t address, bool stops_reads);
void dh_clear_tripwire(uint64_t address);

/* Suspends or restores all tripwires around a system call, which would fail on one with EFAULT. */
void dh_lift_tripwires(bool is_lifted);

/* Single-steps this thread. Stepping ends by itself at a system call that is unsafe to step. The second
 * function returns whether it was still on. */
void dh_begin_stepping(void);
bool dh_end_stepping(void);

/* Returns whether the signal was ours. */
bool dh_tripwire_on_signal(int signal, const siginfo_t *info, ucontext_t *context);

#endif
