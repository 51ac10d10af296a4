/* What one run found, from the file that lib/runtime/reporting/findings_file.h writes. */
#ifndef DH_CLI_RUN_SUMMARY_H
#define DH_CLI_RUN_SUMMARY_H

#include "rerun.h"

struct dh_found_error {
    enum dh_error_kind kind;
    bool exact;
    uint64_t number;
    uint64_t size;
    uint64_t signature; /* of the block's allocation stack */
};

struct dh_found_stack {
    uint64_t number; /* of its first allocation */
    uint64_t signature;
    struct dh_text stack;
};

struct dh_run_summary {
    DH_ARRAY(struct dh_found_error) errors;
    dh_pairs leaks; /* the signature of a stack, and how many of its blocks are lost */
    DH_ARRAY(struct dh_found_stack) sites;
    dh_pairs roots; /* the signature of a stack, and the first of its blocks that nothing points to */
    dh_pairs
        uncaught; /* the signature of a trail, and the heap call after which its holder was overwritten */
    uint64_t tracked_count;
    uint64_t alt_fill_size;
    uint64_t next_number; /* these three are from the final report */
    uint64_t total_bytes;
    bool has_threads;
    uint64_t failed_number; /* 0 if no allocation was made to fail */
    bool is_complete;       /* the run wrote its final report */
};

struct dh_run_summary dh_run_summary_read(const struct dh_run *run);

#endif
