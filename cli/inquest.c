#include "inquest.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>

enum { PATIENCE_FACTOR = 20, PATIENCE_SECONDS_MIN = 60 };

void dh_tell(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fputs("dbgheap: ", stderr);
    vfprintf(stderr, format, arguments);
    fputs("\n", stderr);
    va_end(arguments);
}

static const char *with_plan(const struct dh_inquest *inquest, const char *settings)
{
    const char *path = dh_format("%s/plan", inquest->rerun.directory);
    FILE *file = fopen(path, "we");
    bool written = file && fwrite(&inquest->plan, sizeof inquest->plan, 1, file) == 1;
    if ((file && fclose(file) != 0) || !written)
        dh_fail(&dh_cli_arena, "cannot write %s: %s", path, strerror(errno));
    return dh_format("%s%s", settings, dh_quote_setting("plan", path));
}

struct dh_outcome dh_inquest_begin(struct dh_inquest *inquest, struct dh_launch *launch, const char *settings)
{
    inquest->rerun = dh_rerun_create(launch);
    inquest->rerun.fixes_addresses = true;
    struct dh_run run = dh_rerun_first(&inquest->rerun, with_plan(inquest, settings), true, 0);
    inquest->patience = PATIENCE_SECONDS_MIN + PATIENCE_FACTOR * (dh_seconds() - run.started);
    return (struct dh_outcome){run, dh_run_summary_read(&run)};
}

struct dh_outcome dh_inquest_run(struct dh_inquest *inquest, const char *settings)
{
    struct dh_run run = dh_rerun_start(&inquest->rerun, with_plan(inquest, settings));
    while (!dh_run_has_ended(&run, inquest->patience))
        dh_rerun_pause();
    return (struct dh_outcome){run, dh_run_summary_read(&run)};
}

void dh_inquest_publish(const struct dh_inquest *inquest, const struct dh_outcome *outcome)
{
    const struct dh_options *options = &inquest->rerun.launch->options;
    if (!options->log_file)
        fputs(dh_run_read(outcome->run.log), stderr);
    dh_write_named_file(options->log_file, dh_run_read(outcome->run.log));
    dh_write_named_file(options->json, dh_run_read(outcome->run.json));
}

int dh_inquest_status(const struct dh_inquest *inquest, const struct dh_outcome *first, bool found_defect)
{
    int status = first->run.status;
    if (found_defect && inquest->rerun.launch->options.error_exitcode)
        return (int)inquest->rerun.launch->options.error_exitcode;
    return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}
