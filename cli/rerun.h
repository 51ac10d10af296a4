/* Running one program many times with the same input, and reading what each run found. */
#ifndef DH_CLI_RERUN_H
#define DH_CLI_RERUN_H

#include "inspect/results.h"
#include "inspect/run_record.h"
#include "launch.h"

struct dh_run {
    const char *log;
    const char *json;
    const char *summary;
    const char *output; /* stdout and stderr of a later run, if `keeps_output` is set */
    int pid;
    int status; /* as from waitpid */
    bool timed_out;
    double started;
};

struct dh_rerun {
    struct dh_launch *launch;
    const char *directory;
    const char *input; /* the file in which the first run's input is recorded */
    int run_count;
    bool keeps_output;
    bool fixes_addresses; /* turns off ASLR, where the system allows it */
};

/* Makes a temporary directory, which is removed at exit. */
struct dh_rerun dh_rerun_create(struct dh_launch *launch);

/* The first run reads our stdin, which is recorded as it goes. Returns when the program has ended. */
struct dh_run dh_rerun_first(struct dh_rerun *rerun, const char *settings, bool shows_output, double timeout);

/* Starts a later run, silent and in a process group of its own. */
struct dh_run dh_rerun_start(struct dh_rerun *rerun, const char *settings);

/* Whether the run has ended, or has just been killed for taking more than `timeout` seconds (0: never). */
bool dh_run_has_ended(struct dh_run *run, double timeout);

/* Waits a moment, or until a child ends. */
void dh_rerun_pause(void);

double dh_seconds(void);

/* The contents of one of a run's files; "" if there are none. */
char *dh_run_read(const char *path);
void dh_run_discard(const struct dh_run *run);

/* The records that a run has written, sorted by kind. */
struct dh_run_summary {
    DH_ARRAY(struct dh_run_error) errors;
    DH_ARRAY(struct dh_run_leak) leaks; /* direct and indirect */
    DH_ARRAY(struct dh_run_leak) direct_leaks;
    size_t followed_leaks;
    dh_run_records stacks;
    struct dh_run_block alt_fill_block;
    uint64_t last_read;
    uint64_t failed_number; /* 0 if no allocation was made to fail */
    bool is_complete;       /* the run wrote its final report, and `end` */
    struct dh_run_end end;
};

struct dh_run_summary dh_run_summary_read(const struct dh_run *run);

/* The program and its arguments, quoted for a shell. */
char *dh_quoted_program(const struct dh_launch *launch);

#endif
