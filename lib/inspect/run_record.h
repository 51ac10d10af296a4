/* The one format in which a process reports its results to another: a run to `dbgheap blame` or `dbgheap
 * sweep`, and a child to the process that the user started. A file is a sequence of records, each appended
 * with one write as soon as it is known, so a crash loses none. Both sides are of the same release.
 *
 * To report something new, add a kind, and a member of the union if it has data. Readers skip the kinds that
 * they do not use. */
#ifndef DH_INSPECT_RUN_RECORD_H
#define DH_INSPECT_RUN_RECORD_H

#include "inspect/results.h"

enum dh_run_record_kind {
    DH_RUN_ERROR,           /* `error` */
    DH_RUN_LEAK,            /* `leak` */
    DH_RUN_STACK,           /* `stack`, and its frames as `text` */
    DH_RUN_FOLLOWED,        /* blame has followed a leak; `number` is its signature */
    DH_RUN_ALLOC_FAILED,    /* `number` is the allocation that was made to fail */
    DH_RUN_ALT_FILL,        /* `block` is the last one that got the alternative fill */
    DH_RUN_LAST_READ,       /* `number` is the signature of the last read that saw that fill */
    DH_RUN_END,             /* `end`; written with the final report */
    DH_RUN_CHILD_DEFECT,    /* a child that ran the command `text` found a defect */
    DH_RUN_CHILD_UNCHECKED, /* a child ran the program `text`, which cannot be checked for `reason` */
    DH_RUN_CHILD_NATIVE,    /* a child ran some of the program `text` without `exact`, for `reason` */
    DH_RUN_CHILD_FINDING, /* `finding`; `text` has a line each for its command, kind, title and site, and then
                             its details */
    DH_RUN_CHILD_SUPPRESSION, /* `text` is a generated entry */
    DH_RUN_CHILD_USED_RULE,   /* `number` is a hash of a suppression's file and line */
};

/* Each `signature` is the dh_trace_signature of an allocation stack. */
struct dh_run_error {
    enum dh_error_kind kind;
    bool exact;
    uint64_t number; /* these three describe the block, and are 0 if there is none */
    uint64_t size;
    uint64_t signature;
};

/* The direct, or the indirect, leaks from one stack. */
struct dh_run_leak {
    uint64_t signature;
    uint64_t blocks;
    uint64_t first_direct; /* the lowest allocation number, or 0 for indirect leaks */
};

struct dh_run_stack {
    uint64_t signature;
    uint64_t first_number; /* of the first allocation at this stack */
};

struct dh_run_block {
    uint64_t size;
    uint64_t signature;
};

struct dh_run_end {
    uint64_t next_number;
    uint64_t total_bytes;
    bool has_threads;
    bool is_exact; /* `exact` has seen every instruction */
};

struct dh_run_record {
    enum dh_run_record_kind kind;
    union {
        struct dh_run_error error;
        struct dh_run_leak leak;
        struct dh_run_stack stack;
        struct dh_run_block block;
        struct dh_run_end end;
        struct dh_finding_totals finding;
        uint64_t number;
    };
    const char *reason; /* these two may be NULL when encoded, and are then decoded as "" */
    const char *text;
};

/* Returns the number of bytes used. `capacity` must be at least the size of the struct, and the strings are
 * truncated to fit. It does not allocate, so the child of a vfork may call it. */
size_t dh_run_record_encode(const struct dh_run_record *record, char *buffer, size_t capacity);

/* The complete records in a file; none if it is missing, unreadable or larger than `limit`. */
typedef DH_ARRAY(struct dh_run_record) dh_run_records;
dh_run_records dh_run_records_read(struct dh_arena *arena, const char *path, size_t limit);

#endif
