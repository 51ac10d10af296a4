/* What is due at an allocation number: a break, an injected failure, a watch or a guard page. */
#ifndef DH_CALLS_TRIGGERS_H
#define DH_CALLS_TRIGGERS_H

#include "runtime/heap/blocks.h"

enum dh_alloc_action {
    DH_PROCEED,
    DH_INJECT_FAILURE,
    DH_REENTERED, /* a signal handler is calling while its thread holds the lock */
};

void dh_triggers_init(void);
/* Allocation numbers mean nothing in a child process, so it drops the requests that name one. */
void dh_triggers_reset_in_child(void);

void dh_break_if_due(struct dh_alloc_context *alloc, long number);
/* Lets other threads have the number, for a call that ends without dh_lock_and_check_triggers. */
void dh_end_break(const struct dh_alloc_context *alloc);

/* Takes the lock, unless interrupted, and says what is to become of the next number. Sets the order's
 * housing. */
enum dh_alloc_action dh_lock_and_check_triggers(struct dh_alloc_context *alloc);

/* Whether an allocation matches a filter, and is the one that it waits for. Counts it. */
bool dh_matches_break_filter(const struct dh_alloc_context *alloc);

void dh_break_if_freed(const void *data, struct dh_call call);

/* Whether a list of a debugger's has the number. */
bool dh_debugger_wants(const uint64_t *numbers, uint64_t number);

#endif
