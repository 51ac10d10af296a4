/* Another malloc is in use if the program defines its own, or libc comes first in the search order. Our other
 * allocation functions must then forward to it, because their blocks will be passed to its free. */
#ifndef DH_CALLS_FOREIGN_MALLOC_H
#define DH_CALLS_FOREIGN_MALLOC_H

#include "runtime/heap/alloc_args.h"

/* Finds who defines malloc and the C++ operators. If we do, it redirects those of libc and libstdc++ to ours.
 */
void dh_foreign_malloc_init(void);

/* Whether an allocation must go to the other malloc. A call to our own malloc shows that the other one only
 * wraps it, and ends the forwarding. */
bool dh_should_forward(const struct dh_alloc_args *args);
void *dh_foreign_malloc(const struct dh_alloc_args *args);

/* Whether `data` is the other malloc's. */
bool dh_is_foreign_block(const void *data, enum dh_api api);
/* The same, and frees it if so. */
bool dh_foreign_free(void *data, enum dh_api api);
void *dh_foreign_realloc(void *data, size_t size);

void dh_foreign_malloc_explain(void);

#endif
