/* Finds the stacks that glibc has mapped for threads. It caches them after a thread exits, and their stale
 * pointers must not count as roots. */
#ifndef DH_INSPECT_THREAD_STACKS_H
#define DH_INSPECT_THREAD_STACKS_H

#include "inspect/heap.h"

enum dh_thread_stack_state {
    DH_STACK_RUNNING,
    DH_STACK_UNJOINED, /* only the control block is a root; it has the thread's return value */
    DH_STACK_CACHED,
};

struct dh_thread_stack {
    uint64_t start;
    uint64_t end;
    uint64_t control_block; /* the thread pointer, near the end */
    enum dh_thread_stack_state state;
};

typedef DH_ARRAY(struct dh_thread_stack) dh_thread_stacks;

enum { DH_CONTROL_BLOCK_MAX = 4096 };

/* Sorted by address. */
dh_thread_stacks dh_find_thread_stacks(struct dh_heap *heap, const dh_mappings *mappings);

#endif
