/* Which function has a block's address in its local variables, so that its return can be blamed.
 *
 * An address moves between functions only through calls and returns. So when it is used, the function that
 * has it is the outermost one that has run since the use before. This follows the returns to know which that
 * is. */
#ifndef DH_BLAME_LOCALS_H
#define DH_BLAME_LOCALS_H

#include "runtime/blame/events.h"

/* Start from all zeroes. */
struct dh_locals {
    uint32_t thread;
    /* The outermost frame that has run. */
    uint64_t return_slot; /* where its return address is; 0 if unknown */
    uint64_t return_address;
    uint64_t function;
    uint32_t frame_stack; /* from when it became the outermost */
    bool has_address;     /* it is known to have had it */

    uint32_t return_stack;      /* of the last function that had the address and has ended; or 0 */
    uint32_t obtained_stack;    /* its frame_stack */
    bool was_unwound;           /* by an exception or a longjmp */
    uint32_t last_return_stack; /* of the outermost function of the program's that has returned */
};

/* The innermost frame has got the address from somewhere else. */
void dh_locals_restart(struct dh_locals *locals, const ucontext_t *context);
/* The address is used in the context, and has come from the stack or from a register. */
void dh_locals_use(struct dh_locals *locals, const ucontext_t *context);
/* The address is stored at `slot` on the stack. Returns whether that is in a caller's frame. */
bool dh_locals_store(struct dh_locals *locals, const ucontext_t *context, uint64_t slot);
/* Whether a write by an inner function ends the last pointer to `block` in the outermost frame. */
bool dh_locals_are_overwritten(const struct dh_locals *locals, const ucontext_t *context,
                               struct dh_memory_access write, struct dh_extent block);
/* Whether the context's innermost function was called by the outermost frame. */
bool dh_locals_is_caller(const struct dh_locals *locals, const ucontext_t *context);
/* A function is about to return. Returns whether its caller takes an address in `block` as the result. */
bool dh_locals_return(struct dh_locals *locals, const ucontext_t *context, struct dh_extent block);

/* Where the return address of the context's innermost frame is. */
uint64_t dh_return_slot_of(const ucontext_t *context);

#endif
