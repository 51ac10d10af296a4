/* realloc in its general form. */
#ifndef DH_CALLS_REALLOC_SLOW_H
#define DH_CALLS_REALLOC_SLOW_H

#include "runtime/heap/alloc_args.h"

/* realloc, or with `may_move` false _expand, of a block that is not NULL. */
void *dh_realloc_slow(void *data, const struct dh_alloc_args *args, bool may_move, struct dh_call call);

#endif
