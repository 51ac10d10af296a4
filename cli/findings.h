/* What one run found, from the file that lib/runtime/reporting/findings_file.h writes. */
#ifndef DH_CLI_FINDINGS_H
#define DH_CLI_FINDINGS_H

#include "rerun.h"

struct dh_found_error {
    enum dh_error_kind kind;
    bool exact;
    uint64_t number;
    uint64_t size;
    uint64_t signature; /* of the block's allocation stack */
};

struct dh_found_site {
    uint64_t number; /* of its first allocation */
    uint64_t signature;
    struct dh_text stack;
};

struct dh_findings {
    DH_ARRAY(struct dh_found_error) errors;
    dh_pairs leaks; /* the signature of a stack, and how many of its blocks are lost */
    DH_ARRAY(struct dh_found_site) sites;
    uint64_t failed_number; /* 0 if no allocation was made to fail */
    bool is_complete;       /* the run wrote its final report */
};

struct dh_findings dh_findings_read(const struct dh_run *run);

#endif
