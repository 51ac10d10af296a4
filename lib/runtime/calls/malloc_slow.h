/* An allocation in its general form. Each keeps errno on success, and sets ENOMEM when it gives NULL. */
#ifndef DH_CALLS_MALLOC_SLOW_H
#define DH_CALLS_MALLOC_SLOW_H

#include "runtime/calls/triggers.h"

void *dh_malloc_slow(const struct dh_alloc_args *args, struct dh_call call);

/* Its two halves, for realloc. The first runs what is due beforehand, and returns false if the hook refuses.
 * `old` is the block that is being resized, or NULL. The second makes the block. */
bool dh_pre_alloc(struct dh_alloc_context *alloc, void *old);
void *dh_do_alloc(struct dh_alloc_context *alloc);

/* A notice, once for each stack. Tests ask for such sizes on purpose, so it is no defect. */
void dh_warn_negative_size(size_t size, dh_frame_ptr frame);

#endif
