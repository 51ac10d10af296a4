/* The fast path of malloc, free and realloc. It handles small blocks while dh_can_use_fast_path is true. In
 * any other case, or if a check fails, it changes nothing and calls the slow path. */
#ifndef DH_CALLS_FAST_PATH_H
#define DH_CALLS_FAST_PATH_H

#include "runtime/os/call.h"

/* `alloc_kind` is the calling function's enum dh_alloc_kind; for a free, the family that it expects. `size`
 * is that of a sized delete, or DH_ANY_SIZE. */
void *dh_malloc(size_t size, unsigned alloc_kind, dh_frame_ptr frame);
void dh_free(void *data, unsigned alloc_kind, size_t size, dh_frame_ptr frame, const char *name);
void *dh_realloc(void *data, size_t size, dh_frame_ptr frame);

#endif
