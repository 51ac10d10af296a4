/* Runs a program repeatedly under a struct dh_plan, for `blame` and `blame --uninitialised`. */
#include "rerun.h"

#include "options/plan.h"

/* For every run. The guard pages count only where the translator is not available. */
#define DH_BLAME_SETTINGS "check-calls guard-pages=all"

struct dh_blame_session {
    struct dh_rerun rerun;
    struct dh_plan plan;
    double timeout; /* seconds for a later run */
};

struct dh_run_result {
    struct dh_run run;
    struct dh_run_summary summary;
};

/* The first run shows its output, and records its input for the others. */
struct dh_run_result dh_blame_session_begin(struct dh_blame_session *session, struct dh_launch *launch,
                                            const char *settings);
struct dh_run_result dh_blame_session_run(struct dh_blame_session *session, const char *settings);

/* Prints a run's report, or copies it to the files that the user named. */
void dh_blame_session_publish(const struct dh_blame_session *session, const struct dh_run_result *result);

/* The exit status of blame. */
int dh_blame_session_status(const struct dh_blame_session *session, const struct dh_run_result *first,
                            bool found_defect);

/* `dbgheap blame --uninitialised`. Returns the exit status. */
int dh_blame_uninitialised(struct dh_launch *launch);
