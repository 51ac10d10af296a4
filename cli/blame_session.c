#include "blame_session.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>

enum { TIMEOUT_FACTOR = 20, TIMEOUT_MIN_SECONDS = 60 };

static const char *with_plan(const struct dh_blame_session *session, const char *settings)
{
    const char *path = dh_format("%s/plan", session->rerun.directory);
    FILE *file = fopen(path, "we");
    bool written = file && fwrite(&session->plan, sizeof session->plan, 1, file) == 1;
    if ((file && fclose(file) != 0) || !written)
        dh_fail(&dh_cli_arena, "cannot write %s: %s", path, strerror(errno));
    return dh_format("%s%s", settings, dh_quote_setting("plan", path));
}

struct dh_run_result dh_blame_session_begin(struct dh_blame_session *session, struct dh_launch *launch,
                                            const char *settings)
{
    session->rerun = dh_rerun_create(launch);
    session->rerun.fixes_addresses = true;
    struct dh_run run = dh_rerun_first(&session->rerun, with_plan(session, settings), true, 0);
    session->timeout = TIMEOUT_MIN_SECONDS + TIMEOUT_FACTOR * (dh_seconds() - run.started);
    return (struct dh_run_result){run, dh_run_summary_read(&run)};
}

struct dh_run_result dh_blame_session_run(struct dh_blame_session *session, const char *settings)
{
    struct dh_run run = dh_rerun_start(&session->rerun, with_plan(session, settings));
    while (!dh_run_has_ended(&run, session->timeout))
        dh_rerun_pause();
    return (struct dh_run_result){run, dh_run_summary_read(&run)};
}

void dh_blame_session_publish(const struct dh_blame_session *session, const struct dh_run_result *result)
{
    const struct dh_options *options = &session->rerun.launch->options;
    if (!options->log_file)
        fputs(dh_run_read(result->run.log), stderr);
    dh_write_named_file(options->log_file, dh_run_read(result->run.log));
    dh_write_named_file(options->json, dh_run_read(result->run.json));
}

int dh_blame_session_status(const struct dh_blame_session *session, const struct dh_run_result *first,
                            bool found_defect)
{
    int status = first->run.status;
    if (found_defect && session->rerun.launch->options.error_exitcode)
        return (int)session->rerun.launch->options.error_exitcode;
    return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}
