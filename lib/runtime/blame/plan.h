/* Carries out the plan that `dbgheap blame` gives a run. Without a plan, only dh_plan_init is called. */
#ifndef DH_BLAME_PLAN_H
#define DH_BLAME_PLAN_H

#include "runtime/heap/blocks.h"

void dh_plan_init(void);

/* Around each heap call. `data` is the block that it frees or resizes, or NULL. */
void dh_plan_before_call(const void *data, bool is_resize, dh_frame_ptr frame);
void dh_plan_after_call(void);

/* For a block that has just been allocated and filled. For realloc, that includes the copy. */
void dh_plan_on_alloc(const struct dh_alloc_context *alloc, uint64_t number, char *data);

/* Before the kernel is given a buffer to read. */
void dh_plan_on_output(const void *start, size_t length, struct dh_call call);

#endif
