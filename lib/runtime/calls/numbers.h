/* What is due at an allocation number: a break, an injected failure, a watch or a guard page. */
#ifndef DH_CALLS_NUMBERS_H
#define DH_CALLS_NUMBERS_H

#include "runtime/heap/blocks.h"

/* An order on its way through one heap call. */
struct dh_ticket {
    struct dh_order order;
    struct dh_call call;
    long broke_at; /* the number that the debugger has been stopped for */
};

enum dh_fate {
    DH_FATE_GRANTED,
    DH_FATE_FAIL,
    DH_FATE_INTERRUPTED, /* a signal handler is calling while its thread holds the lock */
};

void dh_numbers_init(void);
/* Allocation numbers mean nothing in a child process, so it drops the requests that name one. */
void dh_numbers_reset_in_child(void);

void dh_break_if_due(struct dh_ticket *ticket, long number);
/* Lets other threads have the number, for a call that ends without dh_lock_for_number. */
void dh_end_break(const struct dh_ticket *ticket);

/* Takes the lock, unless interrupted, and says what is to become of the next number. Sets the order's
 * housing. */
enum dh_fate dh_lock_for_number(struct dh_ticket *ticket);

#endif
