/* When the program defines malloc itself, or libc comes before us in the search order, our other entry points
 * must use that malloc too: their blocks will be passed to its free. */
#ifndef DH_CALLS_BYPASS_H
#define DH_CALLS_BYPASS_H

#include "runtime/heap/request.h"

/* Looks at who defines malloc and the C++ operators, and makes deep-bound libraries find ours. */
void dh_bypass_init(void);

/* Whether a request has to go to the other malloc. A call to our own malloc shows that the other one merely
 * wraps it, and ends the bypass. */
bool dh_bypass_takes(const struct dh_alloc_args *request);
void *dh_bypass_allocate(const struct dh_alloc_args *request);

/* Whether `data` is the other malloc's. */
bool dh_bypass_owns(const void *data, struct dh_call call);
/* The same, and frees it if so. */
bool dh_bypass_release(void *data, struct dh_call call);
void *dh_bypass_resize(void *data, size_t size);

void dh_bypass_explain(void);

#endif
