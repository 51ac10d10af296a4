/* The general way to make, resize and free a block. The caller holds the lock, unless a function says
 * otherwise. */
#ifndef DH_HEAP_BLOCKS_H
#define DH_HEAP_BLOCKS_H

#include "runtime/heap/alloc_args.h"
#include "runtime/heap/spans.h"

/* Larger blocks are filled with the lock released. */
enum { DH_FILL_UNDER_LOCK_MAX = 4096 };

enum dh_placement { DH_PLACE_NORMAL, DH_PLACE_GUARDED, DH_PLACE_WATCHED };

/* A request as the heap takes it. */
struct dh_alloc_context {
    struct dh_alloc_args args; /* with a real type word */
    dh_stack_id stack;
    enum dh_placement placement;
    size_t copy_size; /* leading bytes that realloc will write itself */
    size_t old_size;  /* the size of the block that realloc will free */
    struct dh_call call;
    long broke_at; /* the allocation number at which this call stopped in the debugger, or 0 */
};

/* Gives the block a slot, guards, a number and its place on the list, or returns NULL. order->housing becomes
 * DH_PLACE_NORMAL if there is no room for another kind. */
char *dh_block_init(struct dh_alloc_context *alloc, struct dh_slot_ref *slot);
/* Fills the new block. The lock need not be held. */
void dh_block_fill(const struct dh_alloc_context *alloc, struct dh_slot_ref slot, char *data);

/* Whether the block's slot could hold `size` bytes and a rear guard. */
bool dh_block_has_room(struct dh_slot_ref slot, size_t size, bool must_stay);
void dh_block_resize(const struct dh_alloc_context *alloc, struct dh_slot_ref slot);

/* Frees a sound block, and may release the lock meanwhile. Returns what dh_quarantine_add does. */
const void *dh_block_free(struct dh_slot_ref slot, dh_stack_id stack, bool delayed);

/* Sets dh_tls.lane, unless memory has run out. Beyond DH_MAX_THREAD_HEAPS, threads share. */
void dh_attach_thread_heap(void);

#endif
