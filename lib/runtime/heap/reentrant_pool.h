/* Memory for a signal handler that allocates while its own thread is inside the heap. That is undefined, but
 * programs do it and mostly get away with it on glibc. These blocks are zero and unchecked. */
#ifndef DH_HEAP_REENTRANT_POOL_H
#define DH_HEAP_REENTRANT_POOL_H

#include <stdbool.h>
#include <stddef.h>

void *dh_reentrant_pool_allocate(size_t size, size_t alignment);
bool dh_reentrant_pool_owns(const void *data);
size_t dh_reentrant_pool_size(const void *data);
/* Returns whether `data` was one of them. */
bool dh_reentrant_pool_release(const void *data);

#endif
