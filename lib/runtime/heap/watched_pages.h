/* The pages of watched blocks. Each has a mapping of its own, write-protected around the block, and all over
 * once it is freed. */
#ifndef DH_HEAP_WATCHED_PAGES_H
#define DH_HEAP_WATCHED_PAGES_H

#include "runtime/heap/alloc_args.h"
#include "runtime/heap/spans.h"

/* All watched blocks lie in the 4 GiB that have this number, so that a system call filter can know them. */
enum { DH_WATCH_WINDOW = 0x4D48 };

/* The address for the data, or NULL. The caller holds the lock. */
char *dh_watched_alloc(const struct dh_alloc_args *args, struct dh_slot_ref *slot);

/* Protects a block as its state asks, and makes it writable again. */
void dh_watch_arm(struct dh_slot_ref slot);
void dh_watch_disarm(const struct dh_rt_span *span);

void dh_watch_each(void (*visit)(struct dh_slot_ref slot, void *context), void *context);

#endif
