/* `dbgheap blame`: finds the first damaged block, and runs again watching it. */
#include "commands.h"
#include "findings.h"

#include "report/wording.h"

#include <stdio.h>
#include <sys/wait.h>

static bool is_bad_write(const struct dh_found_error *error)
{
    return error->number && (error->kind <= DH_USE_AFTER_FREE || error->kind == DH_DAMAGED_HEADER);
}

static const struct dh_found_error *first_bad_write(const struct dh_findings *findings, bool must_be_exact)
{
    DH_EACH(error, &findings->errors)
        if (is_bad_write(error) && (error->exact || !must_be_exact))
            return error;
    return NULL;
}

static void publish(const struct dh_launch *launch, const struct dh_run *run)
{
    if (!launch->options.log_file)
        fputs(dh_run_read(run->log), stderr);
    dh_write_named_file(launch->options.log_file, dh_run_read(run->log));
    dh_write_named_file(launch->options.json, dh_run_read(run->json));
}

static int status_for(const struct dh_launch *launch, const struct dh_run *first, bool found_defect)
{
    if (found_defect && launch->options.error_exitcode)
        return (int)launch->options.error_exitcode;
    return WIFSIGNALED(first->status) ? 128 + WTERMSIG(first->status) : WEXITSTATUS(first->status);
}

/* Returns whether the write was caught. */
static bool rerun_watching(struct dh_rerun *rerun, const struct dh_found_error *damage, bool by_number,
                           struct dh_run *run)
{
    const char *side = damage->kind == DH_OVERFLOW         ? "after"
                       : damage->kind == DH_USE_AFTER_FREE ? "freed"
                                                           : "before";
    *run = dh_rerun_start(rerun, dh_format("leaks=none watch-side=%s watch-site=%" PRIu64
                                           " watch-size=%" PRIu64 " %s",
                                           side, damage->signature, damage->size,
                                           by_number ? dh_format("watch=%" PRIu64, damage->number) : ""));
    while (!dh_run_has_ended(run, 0))
        dh_rerun_pause();
    struct dh_findings findings = dh_findings_read(run);
    return first_bad_write(&findings, true) != NULL;
}

/* Returns the run whose report says the most. */
static struct dh_run hunt(struct dh_rerun *rerun, const struct dh_run *first,
                          const struct dh_found_error *damage, bool *caught)
{
    struct dh_run run;
    fprintf(stderr, "dbgheap: block {%" PRIu64 "} was damaged (%s); running again to watch it\n",
            damage->number, dh_error_kind_name(damage->kind));
    *caught = rerun_watching(rerun, damage, true, &run);
    if (*caught)
        return run;
    fputs("dbgheap: no write to that number; running again to watch every block of its size and allocation "
          "stack\n",
          stderr);
    *caught = rerun_watching(rerun, damage, false, &run);
    if (!*caught && WIFSIGNALED(run.status) && run.status != first->status)
        fprintf(stderr, "dbgheap: the watched run died of SIG%s\n", sigabbrev_np(WTERMSIG(run.status)));
    return *caught ? run : *first;
}

int dh_command_blame(char **words)
{
    struct dh_launch *launch = dh_launch_create();
    if (!dh_launch_parse(launch, "blame", words, NULL, NULL))
        return 0;
    int status = dh_launch_prepare(launch);
    if (status)
        return status;
    fputs("dbgheap: blame runs the program more than once, with the same input; only the first run's output "
          "is shown\n",
          stderr);
    struct dh_rerun rerun = dh_rerun_create(launch);
    struct dh_run first = dh_rerun_first(&rerun, "leaks=none", true, 0);
    struct dh_findings findings = dh_findings_read(&first);
    const struct dh_found_error *damage = first_bad_write(&findings, false);
    bool caught = damage && damage->exact;
    struct dh_run telling = damage && !caught ? hunt(&rerun, &first, damage, &caught) : first;
    publish(launch, &telling);
    if (!damage && (findings.is_complete || findings.errors.count))
        fputs("dbgheap: no block was damaged, so there is no write to blame\n", stderr);
    else if (!damage)
        dh_fail(&dh_cli_arena, "the program ended without a report, so nothing was checked");
    else if (!caught)
        fputs("dbgheap: the bug did not recur, so the write was not caught; try again, or use dbgheap run "
              "--guard-pages\n",
              stderr);
    return status_for(launch, &first, findings.errors.count != 0);
}
