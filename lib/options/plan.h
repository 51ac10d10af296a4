/* What dbgheap blame wants of one run. The option `plan` names a file that holds this struct. */
#ifndef DH_OPTIONS_PLAN_H
#define DH_OPTIONS_PLAN_H

#include <stdint.h>

enum { DH_PLAN_WATCHES_MAX = 1000, DH_PLAN_TRACKED_MAX = 64 };

/* A block is named by its allocation stack's signature, and by its number unless that is 0. */
struct dh_planned_block {
    uint64_t number;
    uint64_t signature;
    uint64_t size;
    uint64_t
        trap_from; /* for a trail: the heap call of its life from which stores to its holder are trapped */
};

/* Vector loads in libc often go past what the function uses, so they count only if nothing else reads. */
enum dh_probe { DH_PROBE_NONE, DH_PROBE_SCALAR_READS, DH_PROBE_ALL_READS };

/* The blocks below `number` get another fill, and so do the first `length` bytes of that block. */
struct dh_alt_fill {
    uint64_t number;
    uint64_t length;
    uint8_t byte;
    enum dh_probe probe; /* for the first read of the last of those bytes */
};

struct dh_plan {
    uint64_t watch_count;
    uint64_t tracked_count;
    struct dh_alt_fill alt_fill;
    struct dh_planned_block watches[DH_PLAN_WATCHES_MAX]; /* for the write that damages them */
    struct dh_planned_block tracked[DH_PLAN_TRACKED_MAX]; /* for the loss of their last pointer */
};

#endif
