/* What can be due before a heap call does its work: a periodic check, a break, the hook, an injected failure.
 */
#ifndef DH_RUNTIME_EVENTS_H
#define DH_RUNTIME_EVENTS_H

#include "runtime/steps.h"

enum dh_fate {
    DH_FATE_ORDINARY,
    DH_FATE_FENCED,
    DH_FATE_WATCHED,
    DH_FATE_FAIL,
    DH_FATE_INTERRUPTED, /* a signal handler is calling while its thread holds the lock */
};

void dh_events_init(void);
/* Allocation numbers mean nothing in a child process, so it drops the requests that name one. */
void dh_events_reset_in_child(void);

void dh_count_heap_call(struct dh_call call);
void dh_restart_check_period(void);

/* These return false if the hook refuses. `old` is the block that is being resized, or NULL. */
bool dh_announce_allocation(struct dh_order *order, void *old);
bool dh_announce_free(void *data, struct dh_claim claim, struct dh_call call);

/* Takes the lock, unless interrupted, and says what is to become of the next allocation number. */
enum dh_fate dh_lock_for_number(struct dh_order *order);

#endif
