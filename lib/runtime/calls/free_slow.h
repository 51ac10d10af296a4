/* A free in its general form. It keeps errno. */
#ifndef DH_CALLS_FREE_SLOW_H
#define DH_CALLS_FREE_SLOW_H

#include "runtime/heap/alloc_args.h"
#include "runtime/heap/spans.h"

void dh_free_slow(void *data, struct dh_dealloc_info dealloc, struct dh_call call);

/* Locks the heap and finds the sound, live block at `data`, reporting and mending what is wrong with it or
 * with the claim. Returns false, unlocked, if the program may not go on with that block. */
bool dh_lock_and_validate(void *data, struct dh_dealloc_info dealloc, struct dh_call call,
                          struct dh_slot_ref *slot);

/* Frees a block that dh_lock_and_validate gave, and unlocks. */
void dh_free_and_unlock(struct dh_slot_ref slot, dh_stack_id stack, bool delayed, struct dh_call call);

/* Reports the damage that a block showed on leaving the quarantine. */
void dh_report_quarantine_damage(const void *slot, dh_frame_ptr frame);

#endif
