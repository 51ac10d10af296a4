/* Memory for a signal handler that allocates while its own thread is inside a heap call. That is undefined
 * behaviour, but it usually works with glibc. These blocks are zeroed, and are not checked. */
#ifndef DH_HEAP_REENTRANT_POOL_H
#define DH_HEAP_REENTRANT_POOL_H

#include <stdbool.h>
#include <stddef.h>

void *dh_reentrant_pool_allocate(size_t size, size_t alignment);
bool dh_reentrant_pool_owns(const void *data);
size_t dh_reentrant_pool_size(const void *data);
/* Frees `data` and returns true if it is from this pool. */
bool dh_reentrant_pool_release(const void *data);

#endif
