/* For blame's runs, which have no debugger: traps on a page, and running an instruction at a time. A tripped
 * page is opened for one instruction, under the processor's trap flag. */
#ifndef DH_SIGNALS_TRIPWIRES_H
#define DH_SIGNALS_TRIPWIRES_H

#include <signal.h>
#include <stdbool.h>
#include <stdint.h>

/* Both are called in a signal handler, and may be NULL. */
struct dh_tripwire_listener {
    /* Before an instruction touches `address`, on a page with a wire. */
    void (*on_trip)(uint64_t address, ucontext_t *context);
    /* After that instruction, and after each one while stepping. Returns whether to step on. */
    bool (*on_step)(ucontext_t *context);
};
extern struct dh_tripwire_listener dh_tripwire_listener;

/* On the writable page that holds `address`. They nest, and there is room for DH_PLAN_TRACKED_MAX. */
void dh_set_tripwire(uint64_t address, bool stops_reads);
void dh_clear_tripwire(uint64_t address);

/* Around a system call, which would fail at a wire rather than trip it. */
void dh_lift_tripwires(bool is_lifted);

/* For this thread. Stepping also ends by itself, at a system call that it cannot pass. The second returns
 * whether it was still going on. */
void dh_begin_stepping(void);
bool dh_end_stepping(void);

/* Returns whether the signal was ours. */
bool dh_tripwire_on_signal(int signal, const siginfo_t *info, ucontext_t *context);

#endif
