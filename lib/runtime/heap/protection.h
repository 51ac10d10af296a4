/* The one module that protects and unprotects the pages of blocks. Which pages are protected follows from a
 * slot's span and metadata, so there is no separate table to keep up to date.
 *
 *   guarded block      ends at an inaccessible page, and is all inaccessible once freed
 *   decommitted block  is large and freed; the pages wholly inside it are inaccessible and use no memory
 *   watched block      is write-protected around its data, and all over once freed
 *
 * The caller holds the global lock, except for the queries and the watch functions. */
#ifndef DH_HEAP_PROTECTION_H
#define DH_HEAP_PROTECTION_H

#include "runtime/heap/spans.h"

/* Why an address may fault, and the slot that contains it. */
enum dh_protection { DH_UNPROTECTED, DH_PROTECTED_BY_GUARD, DH_PROTECTED_BY_WATCH };
enum dh_protection dh_protection_at(uint64_t address, struct dh_slot_ref *slot);

/* The inaccessible pages of a guarded or decommitted block. Empty for any other. */
struct dh_addr_range dh_guard_range(struct dh_slot_ref slot);
/* Sets up the pages of a slot for a new guarded block. */
bool dh_guard_prepare(struct dh_slot_ref slot, bool prefers_madv_guard, bool may_add_mappings);
void dh_guard_protect(struct dh_slot_ref slot);
/* Lets the program continue after a fault. The pages get the fill that an ordinary block would have. After a
 * read they stay write-protected, so that a later write is caught too. */
bool dh_guard_unprotect(struct dh_slot_ref slot, bool for_writing);
/* Undoes that, and keeps what the program has written. */
void dh_guard_reprotect(struct dh_slot_ref slot);

/* Makes a whole guarded slab accessible. */
bool dh_guard_remove(struct dh_rt_span *slab);

/* Returns false if the block is too small, or the kernel refuses. */
bool dh_decommit(struct dh_slot_ref slot);
/* Must succeed before the slot of a decommitted block is reused. */
bool dh_recommit(struct dh_slot_ref slot);

/* Write-protect a block as its state requires, and make it writable. They do nothing unless it is watched. */
void dh_watch_arm(struct dh_slot_ref slot);
void dh_watch_disarm(struct dh_slot_ref slot);
/* Between these calls, no thread arms a live block in the range. The first returns NULL, to no effect, if 256
 * other calls have not ended. */
struct dh_addr_range *dh_watch_begin_lift(struct dh_addr_range range);
void dh_watch_end_lift(struct dh_addr_range *lift);

/* The program may protect pages outside the heap, and pages wholly inside a live block. Returns the end of
 * the run of such pages that starts at `page`, or `page` itself if it holds a header or redzone. */
uint64_t dh_note_user_pages(uint64_t page, uint64_t end);
/* Undoes the program's mprotect and madvise calls on a block, before the allocator touches its bytes. */
void dh_restore_pages(struct dh_slot_ref slot);

#endif
