/* The instructions that `dbgheap blame` gives one run. The option `plan` names a file that contains a struct
 * dh_plan. Each `signature` is that of an allocation stack. */
#ifndef DH_OPTIONS_PLAN_H
#define DH_OPTIONS_PLAN_H

#include <stdbool.h>
#include <stdint.h>

enum { DH_PLAN_LEAKS_MAX = 64, DH_PLAN_BYTES_MAX = 16 };

/* A leak to follow: one block, or with the number 0 any from its stack. */
struct dh_planned_leak {
    uint64_t signature;
    uint64_t number;
};

/* For `blame --uninitialised`: blocks with a number below `number` are filled with `byte`, and so are the
 * first `length` bytes of block `number`. Of the last of those, the suspect byte, only the bits in `mask`
 * change. */
struct dh_alt_fill {
    uint64_t number;
    uint64_t length;
    uint8_t byte;
    uint8_t mask;
    bool limits_reads; /* the suspect byte and its copies keep the usual fill for this many reads: */
    uint64_t reads;
};

/* A byte that the program has been found to depend on. */
struct dh_unset_byte {
    uint64_t number;
    uint64_t offset;
    uint8_t mask;
    uint64_t read_signature; /* of the stack of the read that matters; 0 if that is not to be reported */
    /* These bytes of all blocks from its stack keep the usual fill, so that the next bug can be found. */
    uint64_t signature, start, end;
};

struct dh_plan {
    uint64_t leak_count;
    struct dh_planned_leak leaks[DH_PLAN_LEAKS_MAX];
    struct dh_alt_fill alt_fill;
    uint64_t byte_count;
    struct dh_unset_byte bytes[DH_PLAN_BYTES_MAX];
    bool reports_bytes;
};

#endif
