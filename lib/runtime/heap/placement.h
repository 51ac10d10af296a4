/* Slots for the blocks that need pages of their own: guarded and watched ones. protection.h describes both.
 * The caller holds the global lock. */
#ifndef DH_HEAP_PLACEMENT_H
#define DH_HEAP_PLACEMENT_H

#include "runtime/heap/alloc_args.h"
#include "runtime/heap/spans.h"

/* These two return the address for the data, or NULL if the block has to take an ordinary slot. */
char *dh_guarded_alloc(const struct dh_alloc_args *args, struct dh_slot_ref *slot);
char *dh_watched_alloc(const struct dh_alloc_args *args, struct dh_slot_ref *slot);

void dh_guarded_free(struct dh_slot_ref slot, uint32_t stack);
/* The number of live guarded blocks. */
extern size_t dh_live_guarded DH_HIDDEN;

/* A fork copies two mappings for each live guarded block. This charges one fork to each guarded slab, and
 * takes the guard pages from those that have cost too much. */
void dh_expire_guarded_slabs(void);

/* The upper 32 bits of every watched block's address, so that a seccomp filter can recognise them. */
enum { DH_WATCH_WINDOW = 0x4D48 };
void dh_watch_each(void (*visit)(struct dh_slot_ref slot, void *context), void *context);

#endif
