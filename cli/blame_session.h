/* What the two kinds of blame share: runs that follow a plan. */
#include "run_summary.h"

#include "options/plan.h"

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

/* Gives the user a run's report. */
void dh_blame_session_publish(const struct dh_blame_session *session, const struct dh_run_result *result);

/* What blame exits with. */
int dh_blame_session_status(const struct dh_blame_session *session, const struct dh_run_result *first,
                            bool found_defect);

/* A line of ours on stderr. */
void dh_cli_info(const char *format, ...) __attribute__((format(printf, 1, 2)));
