/* The records that one run has written, sorted by kind. */
#ifndef DH_CLI_RUN_SUMMARY_H
#define DH_CLI_RUN_SUMMARY_H

#include "rerun.h"

#include "inspect/run_record.h"

struct dh_run_summary {
    DH_ARRAY(struct dh_run_error) errors;
    DH_ARRAY(struct dh_run_leak) leaks; /* direct and indirect */
    DH_ARRAY(struct dh_run_leak) direct_leaks;
    DH_ARRAY(struct dh_run_tracked) tracked;
    dh_run_records stacks;
    uint64_t alt_fill_size;
    uint64_t failed_number; /* 0 if no allocation was made to fail */
    bool watch_failed;
    bool is_complete; /* the run wrote its final report, and `end` */
    struct dh_run_end end;
};

struct dh_run_summary dh_run_summary_read(const struct dh_run *run);

#endif
