/* malloc, free and realloc of a small block when nothing unusual is asked for. Anything else, and any doubt,
 * goes to the general code, which starts afresh. */
#ifndef DH_CALLS_PLAIN_H
#define DH_CALLS_PLAIN_H

#include "runtime/os/call.h"

void *dh_allocate_plain(size_t size, unsigned routine, dh_frame_ptr frame);
void dh_release_plain(void *data, unsigned routine, size_t size, dh_frame_ptr frame, const char *name);
void *dh_resize_plain(void *data, size_t size, dh_frame_ptr frame);

#endif
