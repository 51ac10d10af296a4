/* Guard pages. A fenced block ends at an inaccessible page, and is inaccessible once freed. A hollow block is
 * a large one that was freed long ago, and whose inner pages are. The caller holds the lock, except for the
 * questions. */
#ifndef DH_HEAP_GUARD_PAGES_H
#define DH_HEAP_GUARD_PAGES_H

#include "runtime/heap/alloc_args.h"
#include "runtime/heap/spans.h"

/* Gives the address for the data, or NULL when the block has to go without. */
char *dh_guarded_alloc(const struct dh_alloc_args *args, struct dh_slot_ref *slot);
void dh_guarded_free(struct dh_slot_ref slot, uint32_t stack);

/* How many blocks are fenced and not freed. */
extern size_t dh_live_guarded DH_HIDDEN;

/* The first returns false if the block is too small, or the kernel refuses. The second comes before its
 * reuse. */
bool dh_decommit(struct dh_slot_ref slot);
bool dh_recommit(struct dh_slot_ref slot);

/* The pages of a slot that are ours to keep inaccessible; empty if there are none. */
struct dh_addr_range dh_guard_range(struct dh_slot_ref slot);
bool dh_is_guard_address(uint64_t address);

/* Lets the program go on with those pages, which then hold what they would have without a fence. A read
 * leaves them write-protected, so that a write is caught too. */
bool dh_guard_unprotect(struct dh_slot_ref slot, bool for_writing);
void dh_guard_protect(struct dh_slot_ref slot);

#endif
