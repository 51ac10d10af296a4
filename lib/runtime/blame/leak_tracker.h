/* Follows the blocks that an earlier run leaked, to find each one's last holder: the place that stores its
 * address. After a block is allocated, or loses a holder, the program is single-stepped to see where the
 * pointer is stored. Each later heap call checks the holder, and searches the heap only if it has changed. */
#ifndef DH_BLAME_LEAK_TRACKER_H
#define DH_BLAME_LEAK_TRACKER_H

#include "inspect/results.h"
#include "options/plan.h"
#include "runtime/os/call.h"

void dh_tracker_init(const struct dh_plan *plan);

/* `data` is the block that the call frees or resizes, or NULL. */
void dh_tracker_before_call(const void *data, bool is_resize, dh_frame_ptr frame);
/* The caller holds the lock. */
void dh_tracker_on_alloc(uint64_t number, uint64_t signature, struct dh_addr_range block);
void dh_tracker_after_call(void);

/* Adds the cause to each leak that was tracked. Call this under dh_with_heap, in the exit report. */
void dh_tracker_explain(struct dh_arena *arena, dh_block_groups *leaks);

#endif
