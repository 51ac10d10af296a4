/* Allocates, resizes and frees blocks of any size and placement, for the slow path. small.h is the fast
 * path's counterpart. The caller holds the lock, unless a function says otherwise. */
#ifndef DH_HEAP_BLOCKS_H
#define DH_HEAP_BLOCKS_H

#include "runtime/heap/alloc_args.h"
#include "runtime/heap/spans.h"

/* Larger blocks are filled with the lock released. */
enum { DH_FILL_UNDER_LOCK_MAX = 4096 };

enum dh_placement { DH_PLACE_NORMAL, DH_PLACE_GUARDED, DH_PLACE_WATCHED };

/* One allocation or resize on its way through the slow path. */
struct dh_alloc_context {
    struct dh_alloc_args args; /* with DH_BLOCK_TYPE_AUTO resolved */
    dh_stack_id stack;
    enum dh_placement placement;
    size_t copy_size; /* leading bytes that realloc will write itself */
    size_t old_size;  /* the size of the block that realloc will free */
    struct dh_call call;
    long broke_at; /* the number at which it stopped in the debugger, or 0 */
};

/* Allocates a slot and makes it a live block, with unfilled data. Returns the data, or NULL. It changes
 * alloc->placement to DH_PLACE_NORMAL if there is no room for a guarded or watched block. */
char *dh_block_init(struct dh_alloc_context *alloc, struct dh_slot_ref *slot);
/* Fills the new block. The lock need not be held. */
void dh_block_fill(const struct dh_alloc_context *alloc, struct dh_slot_ref slot, char *data);

/* Whether the block's slot could hold `size` bytes and a right redzone. */
bool dh_block_has_room(struct dh_slot_ref slot, size_t size, bool must_stay);
void dh_block_resize(const struct dh_alloc_context *alloc, struct dh_slot_ref slot);

/* Frees an intact block. It releases the lock while it fills a large one. Returns as dh_quarantine_add
 * does. */
const void *dh_block_free(struct dh_slot_ref slot, dh_stack_id stack, bool delayed);

/* Sets dh_tls.thread_heap, unless memory has run out. Beyond DH_MAX_THREAD_HEAPS, threads share heaps. */
void dh_attach_thread_heap(void);

#endif
