/* The slow path of realloc. */
#ifndef DH_CALLS_REALLOC_SLOW_H
#define DH_CALLS_REALLOC_SLOW_H

#include "runtime/heap/alloc_args.h"

/* `data` is not NULL. With `may_move` false, this is Microsoft's _expand. */
void *dh_realloc_slow(void *data, const struct dh_alloc_args *args, bool may_move, struct dh_call call);

#endif
