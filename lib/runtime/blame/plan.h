/* Carries out the plan that `dbgheap blame` gives a rerun. Without a plan, only dh_plan_init is called. */
#ifndef DH_BLAME_PLAN_H
#define DH_BLAME_PLAN_H

#include "runtime/heap/blocks.h"

void dh_plan_init(void);
bool dh_plan_has_watches(void);

/* The caller holds the lock. */
enum dh_placement dh_planned_placement(const struct dh_alloc_context *alloc, uint64_t number);

/* Around each heap call. `data` is the block that it frees or resizes, or NULL. */
void dh_plan_before_call(const void *data, bool is_resize, dh_frame_ptr frame);
void dh_plan_after_call(void);

/* For a block that has just been allocated and filled. */
void dh_plan_on_alloc(const struct dh_alloc_context *alloc, uint64_t number, char *data);

#endif
