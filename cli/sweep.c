/* `dbgheap sweep`: fails each distinct allocation stack once, and lists the error paths that go wrong. */
#include "rerun.h"
#include "subcommands.h"

#include "options/values.h"
#include "output/json.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum { JOBS_MAX = 256, TIMEOUT_MIN_SECONDS = 10, TIMEOUT_FACTOR = 10 };

struct fault_run {
    const char *stack; /* the allocation stack, as text */
    struct dh_run run;
    uint64_t number;    /* of the allocation that failed; 0 if the run never came to it */
    const char *result; /* NULL for a pass */
    const char *detail;
};

struct sweep {
    struct dh_rerun rerun;
    uint64_t jobs;
    double timeout;
    struct dh_run_summary baseline;
    struct fault_run *fault_runs;
    size_t finished;
    size_t bad;
    size_t missed;
    double next_progress;
};

static int take_sweep_option(const char *option, const char *next, void *context)
{
    struct sweep *sweep = context;
    size_t length = strcspn(option, "=");
    const char *value = option[length] ? option + length + 1 : next ? next : "";
    const char *name = dh_copy_string(&dh_cli_arena, option, length);
    char *end = NULL;
    if (strcmp(name, "jobs") == 0) {
        if (!dh_parse_number(value, &sweep->jobs) || !sweep->jobs || sweep->jobs > JOBS_MAX)
            dh_fail(&dh_cli_arena, "bad value '%.80s' for option 'jobs': expected a number from 1 to %d",
                    value, JOBS_MAX);
    } else if (strcmp(name, "timeout") == 0) {
        sweep->timeout = strtod(value, &end);
        if (*end || !(sweep->timeout > 0))
            dh_fail(&dh_cli_arena, "bad value '%.80s' for option 'timeout': expected seconds, above 0",
                    value);
    } else {
        return 0;
    }
    return option[length] ? 1 : 2;
}

static uint64_t lost_from(const struct dh_run_summary *summary, uint64_t signature)
{
    uint64_t blocks = 0;
    DH_EACH(leak, &summary->leaks)
        blocks += leak->signature == signature ? leak->blocks : 0;
    return blocks;
}

static bool has_similar_error(const struct dh_run_summary *summary, const struct dh_run_error *wanted)
{
    DH_EACH(error, &summary->errors)
        if (error->kind == wanted->kind && error->signature == wanted->signature)
            return true;
    return false;
}

/* Returns what went wrong, or NULL. Errors and leaks that the baseline run has too do not count. */
static const char *classify(const struct sweep *sweep, const struct dh_run *run,
                            const struct dh_run_summary *summary)
{
    if (run->timed_out)
        return "hang";
    if (WIFSIGNALED(run->status))
        return "crash";
    DH_EACH(error, &summary->errors)
        if (!has_similar_error(&sweep->baseline, error))
            return "heap error";
    DH_EACH(leak, &summary->leaks)
        if (lost_from(summary, leak->signature) > lost_from(&sweep->baseline, leak->signature))
            return "leak";
    return NULL;
}

static void show_progress(struct sweep *sweep)
{
    size_t total = sweep->baseline.stacks.count;
    if (sweep->finished < total && (!isatty(STDERR_FILENO) || dh_seconds() < sweep->next_progress))
        return;
    sweep->next_progress = dh_seconds() + 0.1;
    fprintf(stderr, "dbgheap: sweep %zu/%zu, %zu bad%s", sweep->finished, total, sweep->bad,
            sweep->finished < total ? "\r" : "\n");
}

static void finish_run(struct sweep *sweep, struct fault_run *fault_run)
{
    const struct dh_run *run = &fault_run->run;
    struct dh_run_summary summary = dh_run_summary_read(run);
    fault_run->number = summary.failed_number;
    fault_run->result = fault_run->number ? classify(sweep, run, &summary) : NULL;
    if (fault_run->result)
        fault_run->detail = dh_format(
            "%s%s",
            run->timed_out             ? dh_format("it did not end within %g seconds\n", sweep->timeout)
            : WIFSIGNALED(run->status) ? dh_format("it died of SIG%s\n", sigabbrev_np(WTERMSIG(run->status)))
                                       : "",
            dh_run_read(run->log));
    dh_run_discard(run);
    fault_run->run.pid = 0;
    sweep->finished++;
    sweep->bad += fault_run->result != NULL;
    sweep->missed += !fault_run->number;
    show_progress(sweep);
}

static void run_faults(struct sweep *sweep)
{
    size_t total = sweep->baseline.stacks.count;
    sweep->fault_runs = dh_alloc(&dh_cli_arena, total, sizeof *sweep->fault_runs);
    for (size_t started = 0; sweep->finished < total;) {
        for (; started < total && started - sweep->finished < sweep->jobs; started++) {
            const struct dh_run_record *record = &sweep->baseline.stacks.items[started];
            sweep->fault_runs[started] =
                (struct fault_run){.stack = record->text,
                                   .run = dh_rerun_start(&sweep->rerun, dh_format("quiet fail-site=%" PRIu64,
                                                                                  record->stack.signature))};
        }
        size_t finished_before = sweep->finished;
        for (struct fault_run *fault_run = sweep->fault_runs; fault_run < sweep->fault_runs + started;
             fault_run++)
            if (fault_run->run.pid && dh_run_has_ended(&fault_run->run, sweep->timeout))
                finish_run(sweep, fault_run);
        if (sweep->finished == finished_before)
            dh_rerun_pause();
    }
}

static char *repeating_command(const struct dh_launch *launch, const struct fault_run *fault_run)
{
    return dh_format("dbgheap run %s--fail-alloc=%" PRIu64 " -- %s", launch->typed.data, fault_run->number,
                     dh_quoted_program(launch));
}

static void write_bad_path(struct dh_text *text, struct dh_json *json, const struct dh_launch *launch,
                           const struct fault_run *fault_run)
{
    dh_printf(text, "dbgheap: %s when allocation {%" PRIu64 "} fails\n  allocation in\n%s  what went wrong\n",
              fault_run->result, fault_run->number, fault_run->stack);
    for (char *rest = dh_format("%s", fault_run->detail), *line; (line = strsep(&rest, "\n")) && rest;)
        dh_printf(text, "    %s\n", line);
    dh_printf(text, "  to repeat it:  %s\n", repeating_command(launch, fault_run));
    dh_json_object(json, NULL);
    dh_json_number(json, "number", fault_run->number);
    dh_json_string(json, "outcome", fault_run->result);
    dh_json_string(json, "stack", fault_run->stack);
    dh_json_string(json, "report", fault_run->detail);
    dh_json_string(json, "command", repeating_command(launch, fault_run));
    dh_json_close(json);
}

static void publish(const struct sweep *sweep)
{
    const struct dh_launch *launch = sweep->rerun.launch;
    struct dh_text text = {.arena = &dh_cli_arena};
    struct dh_text json_text = text;
    struct dh_json json = dh_json_begin(&json_text, getpid());
    dh_json_number(&json, "sites", sweep->finished);
    dh_json_number(&json, "not_reached", sweep->missed);
    dh_json_array(&json, "bad_paths");
    for (size_t i = 0; i < sweep->finished; i++)
        if (sweep->fault_runs[i].result)
            write_bad_path(&text, &json, launch, &sweep->fault_runs[i]);
    dh_json_finish(&json);
    dh_put(&text, "dbgheap: ");
    dh_put_count(&text, sweep->bad, "bad path");
    dh_put(&text, " among ");
    dh_put_count(&text, sweep->finished, "allocation stack");
    dh_put(&text, sweep->missed
                      ? dh_format("; %zu were not reached again, and so not tested\n", sweep->missed)
                      : "\n");
    if (!launch->options.log_file)
        fputs(text.data, stdout);
    dh_write_named_file(launch->options.log_file, text.data);
    dh_write_named_file(launch->options.json, json_text.data);
}

static void run_baseline(struct sweep *sweep)
{
    dh_cli_info(
        "sweep runs the program once as it is, then once for each allocation stack; its output is not shown");
    struct dh_run run = dh_rerun_first(&sweep->rerun, "list-sites", false, sweep->timeout);
    sweep->baseline = dh_run_summary_read(&run);
    if (run.timed_out)
        dh_fail(&dh_cli_arena,
                "the program does not end within --timeout even with no failure; give it more time");
    if (WIFSIGNALED(run.status) || !sweep->baseline.is_complete)
        dh_fail(&dh_cli_arena, "the program crashes or gives no report even with no failure; look at that "
                               "first with dbgheap run");
    double usual = TIMEOUT_FACTOR * (dh_seconds() - run.started);
    if (sweep->timeout <= 0)
        sweep->timeout = usual > TIMEOUT_MIN_SECONDS ? usual : TIMEOUT_MIN_SECONDS;
}

int dh_cli_sweep(char **argv)
{
    struct sweep sweep = {.jobs = 1};
    struct dh_launch *launch = dh_launch_create();
    const struct dh_options *options = &launch->options;
    if (!dh_launch_parse(launch, "sweep", argv, take_sweep_option, &sweep))
        return 0;
    if (options->xml_file || options->html || options->pprof || options->fail_alloc || !options->stacks)
        dh_fail(&dh_cli_arena, "sweep cannot be combined with xml-file, html, pprof, fail-alloc or stacks=0");
    int status = dh_launch_prepare(launch);
    if (status)
        return status;
    sweep.rerun = dh_rerun_create(launch);
    run_baseline(&sweep);
    run_faults(&sweep);
    publish(&sweep);
    return sweep.bad ? (int)options->error_exitcode : 0;
}
