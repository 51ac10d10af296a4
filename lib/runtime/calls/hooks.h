/* The program's allocation hook, from _CrtSetAllocHook. */
#ifndef DH_CALLS_HOOKS_H
#define DH_CALLS_HOOKS_H

#include "runtime/heap/alloc_args.h"

#include <crtdbg.h>

_CRT_ALLOC_HOOK dh_alloc_hook(void);
/* Returns the previous one. */
_CRT_ALLOC_HOOK dh_set_alloc_hook(_CRT_ALLOC_HOOK replacement);

/* These call the hook. If it refuses, they report that and return false. `old` is the block being resized. */
bool dh_hook_allows_allocation(const struct dh_alloc_args *args, void *old, long number, struct dh_call call);
bool dh_hook_allows_free(void *data, struct dh_dealloc_info dealloc, struct dh_call call);

#endif
