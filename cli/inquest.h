/* What the two kinds of blame share: runs that follow a plan. */
#include "run_summary.h"

#include "options/plan.h"

struct dh_inquest {
    struct dh_rerun rerun;
    struct dh_plan plan;
    double patience; /* seconds for a later run */
};

struct dh_outcome {
    struct dh_run run;
    struct dh_run_summary findings;
};

/* The first run shows its output, and records its input for the others. */
struct dh_outcome dh_inquest_begin(struct dh_inquest *inquest, struct dh_launch *launch,
                                   const char *settings);
struct dh_outcome dh_inquest_run(struct dh_inquest *inquest, const char *settings);

/* Gives the user a run's report. */
void dh_inquest_publish(const struct dh_inquest *inquest, const struct dh_outcome *outcome);

/* What blame exits with. */
int dh_inquest_status(const struct dh_inquest *inquest, const struct dh_outcome *first, bool found_defect);

/* A line of ours on stderr. */
void dh_tell(const char *format, ...) __attribute__((format(printf, 1, 2)));
