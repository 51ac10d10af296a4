/* The slow path of free. It keeps errno. */
#ifndef DH_CALLS_FREE_SLOW_H
#define DH_CALLS_FREE_SLOW_H

#include "runtime/heap/alloc_args.h"
#include "runtime/heap/spans.h"

void dh_free_slow(void *data, struct dh_dealloc_info dealloc, struct dh_call call);

/* Finds the live block at `data`. It reports a bad pointer or a mismatch, and reports and repairs damage.
 * Returns true with the lock held, or false without it if the block must not be freed. */
bool dh_lock_and_validate(void *data, struct dh_dealloc_info dealloc, struct dh_call call,
                          struct dh_slot_ref *slot);

/* Frees a block that dh_lock_and_validate gave, and unlocks. */
void dh_free_and_unlock(struct dh_slot_ref slot, dh_stack_id stack, bool delayed, struct dh_call call);

/* Reports and repairs the damage that was found in a block as it left the quarantine. */
void dh_report_quarantine_damage(const void *slot, dh_frame_ptr frame);

#endif
