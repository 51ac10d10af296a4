/* Follows the blocks that an earlier run lost, to see who holds each last. Soon after a block is made, and
 * after it loses a holder, the program is stepped, to see where the pointer is stored. From then on each heap
 * call checks that the holder still points to it, and searches the heap only if not. */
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

/* Gives each lost group what is known of its loss. From inside the final inspection. */
void dh_tracker_explain(struct dh_arena *arena, dh_block_groups *leaks);

#endif
