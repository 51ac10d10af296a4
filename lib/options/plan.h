/* The instructions that `dbgheap blame` gives one run. The option `plan` names a file that contains a struct
 * dh_plan. */
#ifndef DH_OPTIONS_PLAN_H
#define DH_OPTIONS_PLAN_H

#include <stdint.h>

enum { DH_PLAN_WATCHES_MAX = 1000, DH_PLAN_TRACKED_MAX = 64 };

/* A block is identified by the signature of its allocation stack, and also by its number unless that is 0. */
struct dh_planned_block {
    uint64_t number;
    uint64_t signature;
    uint64_t size;
    uint64_t trap_from; /* tracked blocks: trap stores to its pointer after this many heap calls */
};

/* Which reads of the suspect byte are reported. libc's vector loads often read more than the function uses,
 * so they only count in a second attempt. */
enum dh_probe { DH_PROBE_NONE, DH_PROBE_SCALAR_READS, DH_PROBE_ALL_READS };

/* For `blame --uninitialised`: blocks with a number below `number` are filled with `byte`, and so are the
 * first `length` bytes of block `number`. */
struct dh_alt_fill {
    uint64_t number;
    uint64_t length;
    uint8_t byte;
    enum dh_probe probe; /* catches the first read of the last of those bytes */
};

struct dh_plan {
    uint64_t watch_count;
    uint64_t tracked_count;
    struct dh_alt_fill alt_fill;
    struct dh_planned_block watches[DH_PLAN_WATCHES_MAX]; /* to catch the write that damages them */
    struct dh_planned_block tracked[DH_PLAN_TRACKED_MAX]; /* to catch the loss of their last pointer */
};

#endif
