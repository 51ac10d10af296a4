/* The memory outside the heap in which the program can store pointers. */
#ifndef DH_INSPECT_ROOTS_H
#define DH_INSPECT_ROOTS_H

#include "inspect/heap.h"

enum dh_root_kind { DH_ROOT_MAPPING, DH_ROOT_STACK, DH_ROOT_THREAD_LOCAL };

struct dh_root {
    enum dh_root_kind kind;
    uint64_t start;
    uint64_t end;
    const struct dh_thread_regs *thread; /* for the last two kinds */
};

typedef DH_ARRAY(struct dh_root) dh_root_list;

struct dh_roots {
    dh_mappings mappings;
    dh_threads threads;
    dh_root_list ranges;
    /* Optional: parts of the stacks that claim blocks after the globals and before the rest, list by list. */
    DH_ARRAY(dh_root_list) preferred;
    uint64_t missing_bytes; /* of writable memory that a core lacks */
};

/* Finds writable mappings, thread-local storage and the live part of each stack, less dbgheap's own
 * memory. */
struct dh_roots *dh_roots_find(struct dh_heap *heap);

#endif
