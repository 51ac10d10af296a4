/* When the program defines malloc itself, or libc comes before us in the search order, our other entry points
 * must use that malloc too: their blocks will be passed to its free. */
#ifndef DH_CALLS_FOREIGN_MALLOC_H
#define DH_CALLS_FOREIGN_MALLOC_H

#include "runtime/heap/alloc_args.h"

/* Looks at who defines malloc and the C++ operators, and makes deep-bound libraries find ours. */
void dh_foreign_malloc_init(void);

/* Whether a request has to go to the other malloc. A call to our own malloc shows that the other one merely
 * wraps it, and ends the bypass. */
bool dh_should_forward(const struct dh_alloc_args *args);
void *dh_foreign_malloc(const struct dh_alloc_args *args);

/* Whether `data` is the other malloc's. */
bool dh_is_foreign_block(const void *data, enum dh_api api);
/* The same, and frees it if so. */
bool dh_foreign_free(void *data, enum dh_api api);
void *dh_foreign_realloc(void *data, size_t size);

void dh_foreign_malloc_explain(void);

#endif
