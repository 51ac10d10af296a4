/* The slow path of allocation. These keep errno on success, and set ENOMEM when they return NULL. */
#ifndef DH_CALLS_MALLOC_SLOW_H
#define DH_CALLS_MALLOC_SLOW_H

#include "runtime/calls/triggers.h"

void *dh_malloc_slow(const struct dh_alloc_args *args, struct dh_call call);

/* The two halves of dh_malloc_slow, which realloc uses too. The first runs breaks and the hook, and returns
 * false if the hook refuses. `old` is the block being resized, or NULL. The second allocates and fills. */
bool dh_pre_alloc(struct dh_alloc_context *alloc, void *old);
void *dh_do_alloc(struct dh_alloc_context *alloc);

/* Prints a notice, once for each stack. It is not an error, because tests request such sizes on purpose. */
void dh_warn_negative_size(size_t size, dh_frame_ptr frame);

#endif
