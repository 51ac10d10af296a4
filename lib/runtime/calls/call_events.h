/* Those that want to hear of every heap call that leaves the fast path. */
#ifndef DH_CALLS_CALL_EVENTS_H
#define DH_CALLS_CALL_EVENTS_H

#include "runtime/os/call.h"

/* `data` is the block that the call frees or resizes, or NULL. */
void dh_before_heap_call(const void *data, bool is_resize, struct dh_call call);
void dh_after_heap_call(void);

#endif
