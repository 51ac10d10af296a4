/* What an option or a debugger asks for at certain allocations and frees: a break, an injected failure, a
 * watch or a guard page. */
#ifndef DH_CALLS_TRIGGERS_H
#define DH_CALLS_TRIGGERS_H

#include "runtime/heap/blocks.h"

enum dh_alloc_action {
    DH_PROCEED,
    DH_INJECT_FAILURE,
    DH_REENTERED, /* a signal handler is calling while its thread holds the lock */
};

void dh_triggers_init(void);
/* Allocation numbers refer to the first process, so a child drops the triggers that name one. */
void dh_triggers_reset_in_child(void);

void dh_break_if_due(struct dh_alloc_context *alloc, long number);
/* Releases the threads that wait for this call's break, if it ends without dh_lock_and_check_triggers. */
void dh_end_break(const struct dh_alloc_context *alloc);

/* Decides what happens to the next allocation, and sets alloc->placement. Returns with the lock taken, unless
 * the result is DH_REENTERED. */
enum dh_alloc_action dh_lock_and_check_triggers(struct dh_alloc_context *alloc);

/* Counts the allocation against the debugger's filters. Returns whether one of them wants a break now. */
bool dh_matches_break_filter(const struct dh_alloc_context *alloc);

void dh_break_if_freed(const void *data, struct dh_call call);

#endif
