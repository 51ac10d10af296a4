/* Follows the blocks that an earlier run leaked, to tell where each was last used and how its last pointer
 * was lost.
 *
 * A holder is a word outside the stack that points to the block. Tracing shows each store that makes or ends
 * one. If the block is still used after its last holder has gone, it is lost by the function that had it
 * then, which locals.h finds. */
#ifndef DH_BLAME_LEAK_TRACKER_H
#define DH_BLAME_LEAK_TRACKER_H

#include "runtime/blame/events.h"

/* It also makes the exit report add the cause to each leak that was followed. */
const struct dh_follower *dh_leak_tracker_init(const struct dh_plan *plan);

#endif
