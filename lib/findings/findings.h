/* The errors and leaks of many runs, merged so that each distinct one appears once. */
#ifndef DH_FINDINGS_FINDINGS_H
#define DH_FINDINGS_FINDINGS_H

#include "findings/identity.h"
#include "inspect/results.h"

enum dh_finding_status { DH_NEW_FINDING, DH_GROWN, DH_KNOWN, DH_FIXED, DH_STATUS_COUNT };

/* For a leak, `blocks` counts blocks. For an error it counts occurrences, and `bytes` is 0. */
struct dh_finding_size {
    struct dh_amount total;
    struct dh_amount most; /* in one process */
    uint64_t processes;
};

struct dh_finding {
    uint64_t id;
    const char *kind; /* as JSON names it */
    bool is_leak;
    enum dh_leak_kind leak_kind;
    bool is_late;        /* damage that was found after the write, whose line is unknown */
    const char *message; /* the first error's; NULL for a leak */
    const char *object;
    /* A leak's `stack`, and that of late damage, is the allocation's. An unknown stack is empty. */
    struct dh_stack_trace *stack, *allocated, *freed;
    struct dh_finding_size size;
    DH_ARRAY(char *const *) commands;
    enum dh_finding_status status;
    struct dh_finding_size in_baseline;

    struct dh_identity identity;
    uint64_t allocation_key;    /* an error's: the key of its block's stack, or 0 */
    struct dh_amount unclaimed; /* see baseline.c */
    struct dh_finding *next_with_key;
    uint64_t last_document; /* the one that it was last seen in, and how much of it */
    struct dh_amount in_last_document;
};

typedef DH_ARRAY(struct dh_finding *) dh_finding_list;

/* Set `arena`, and leave the rest zero. */
struct dh_findings {
    struct dh_arena *arena;
    dh_finding_list list;
    dh_finding_list fixed; /* the baseline's findings that are gone */
    bool has_baseline;
    uint64_t processes;
    uint64_t without_leak_check;
    DH_ARRAY(const char *) unchecked; /* distinct sentences */
    dh_suppression_uses suppressions;

    uint64_t documents;
    struct dh_map by_site, by_key, commands, seen, matches;
};

/* Adds the JSON of runs, of `leaks` or `check`, or of an earlier report. Fails on any other input. */
void dh_findings_read(struct dh_findings *findings, const char *path);

/* What a finding's id is made of: its kind, and the key of its stack. */
uint64_t dh_finding_key(const struct dh_finding *finding);

/* Whether the two are leaks whose blocks have the same mean size, or are both errors. */
bool dh_have_same_block_size(const struct dh_finding *one, const struct dh_finding *other);

#endif
