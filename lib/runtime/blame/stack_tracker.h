/* Follows a new block's pointer through registers and stack frames, an instruction at a time, to find the
 * outermost function that had it. A stale value in a register does not count; only a new copy does. */
#ifndef DH_BLAME_STACK_TRACKER_H
#define DH_BLAME_STACK_TRACKER_H

#include "base/mappings.h"

#include <stdbool.h>
#include <stdint.h>
#include <ucontext.h>

/* Start from all zeroes. */
struct dh_locals {
    uint64_t highest_sp; /* the highest stack address that it has been at */
    uint64_t function;   /* the function that was running there, or 0 if a callee stored it */
    uint32_t function_stack;
    uint32_t registers; /* a bit for each that has it */
    uint64_t callee;    /* the return address slot of the call that `function` is making */
    uint64_t callee_return;
    uint64_t returned_at; /* the return address slot of `function`, once it has returned */
    uint32_t return_stack;
    bool is_unwound; /* an exception or a longjmp has passed */
};

/* What the last instruction did. */
struct dh_last_step {
    ucontext_t *context;
    uint64_t previous_pc;
    uint64_t slot; /* where on the stack it stored the pointer, or 0 */
};

void dh_follow_locals(struct dh_locals *locals, struct dh_addr_range block, struct dh_last_step step);

#endif
