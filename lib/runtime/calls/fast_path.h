/* malloc, free and realloc of a small block when nothing unusual is asked for. Anything else, and any doubt,
 * goes to the general code, which starts afresh. */
#ifndef DH_CALLS_FAST_PATH_H
#define DH_CALLS_FAST_PATH_H

#include "runtime/os/call.h"

void *dh_malloc(size_t size, unsigned alloc_kind, dh_frame_ptr frame);
void dh_free(void *data, unsigned alloc_kind, size_t size, dh_frame_ptr frame, const char *name);
void *dh_realloc(void *data, size_t size, dh_frame_ptr frame);

#endif
