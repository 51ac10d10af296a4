/* `dbgheap blame`: runs the program with `exact`, which names each bad access. If it leaks, this runs it
 * again to follow the lost blocks. */
#include "blame_session.h"
#include "subcommands.h"

#include <string.h>
#include <sys/wait.h>

static void plan_leaks(struct dh_plan *plan, const struct dh_run_summary *summary, bool by_number)
{
    plan->leak_count = dh_min(summary->direct_leaks.count, DH_PLAN_LEAKS_MAX);
    for (size_t i = 0; i < plan->leak_count; i++) {
        struct dh_run_leak leak = summary->direct_leaks.items[i];
        plan->leaks[i] = (struct dh_planned_leak){leak.signature, by_number ? leak.first_direct : 0};
    }
}

static void explain_failure(const struct dh_run_result *first, const struct dh_run_result *last)
{
    const char *reason = "the program does not repeat, and lost other blocks in the next run; try again";
    if (last->run.timed_out)
        reason = "the run that followed them took too long, and was ended";
    else if (WIFSIGNALED(last->run.status) && last->run.status != first->run.status)
        reason =
            dh_format("the run that followed them died of SIG%s", sigabbrev_np(WTERMSIG(last->run.status)));
    else if (last->summary.direct_leaks.count >= first->summary.direct_leaks.count)
        reason = "the same stacks leaked again, but not the blocks that were being followed; try again";
    dh_cli_info("not every leak could be followed: %s", reason);
}

/* With threads, allocation numbers do not repeat, so any block from a leak's stack is followed. That is also
 * the second attempt. Returns the run whose report says the most. */
static struct dh_run_result follow_leaks(struct dh_blame_session *session, const struct dh_run_result *first)
{
    struct dh_plan *plan = &session->plan;
    struct dh_run_result best = *first;
    struct dh_run_result last;
    bool by_number = !first->summary.end.has_threads;
    if (first->summary.direct_leaks.count > DH_PLAN_LEAKS_MAX)
        dh_cli_info("only the %d biggest of %zu leaks are followed", DH_PLAN_LEAKS_MAX,
                    first->summary.direct_leaks.count);
    for (int run = 2; run <= 3; run++, by_number = false) {
        plan_leaks(plan, &first->summary, by_number);
        dh_cli_info("run %d of at most 3: following %" PRIu64 " leak%s", run, plan->leak_count,
                    plan->leak_count == 1 ? "" : "s");
        last = dh_blame_session_run(session, DH_BLAME_SETTINGS);
        if (last.summary.followed_leaks > best.summary.followed_leaks &&
            last.summary.errors.count >= first->summary.errors.count)
            best = last;
        if (best.summary.followed_leaks >= plan->leak_count)
            return best;
    }
    explain_failure(first, &last);
    return best;
}

static bool has_late_damage(const struct dh_run_summary *summary)
{
    DH_EACH(error, &summary->errors)
        if (!error->exact && (error->kind <= DH_USE_AFTER_FREE || error->kind == DH_DAMAGED_HEADER))
            return true;
    return false;
}

/* Children add their reports to the JSON file, but write no records of their leaks. */
static bool has_leaking_child(const struct dh_run_result *result)
{
    static const char field[] = "\"lost_blocks\": ";
    size_t leaking_processes = 0;
    for (const char *at = dh_run_read(result->run.json); (at = strstr(at, field)); at++)
        leaking_processes += at[sizeof field - 1] != '0';
    return leaking_processes > (result->summary.leaks.count != 0);
}

static void explain_limits(const struct dh_run_summary *found, const struct dh_options *options,
                           bool child_leaks)
{
    if (child_leaks)
        dh_cli_info("blame follows the leaks of the first process only; run it on the child that leaked");
    if (!found->end.is_exact)
        dh_cli_info("the translator did not check the whole run. If it cannot start, blame puts a guard page "
                    "after every block, which misses an access before a block or in the up to 15 bytes after "
                    "it%s",
                    found->direct_leaks.count ? ". No leak can be followed" : "");
    if (has_late_damage(found))
        dh_cli_info("no checked instruction made the write that was found later%s; try dbgheap run --watch=N "
                    "with the block's number",
                    found->end.is_exact
                        ? ", so it may have been the kernel's, or have overflowed a stack in the heap"
                        : "");
    else if (!found->errors.count && !found->direct_leaks.count && !child_leaks)
        dh_cli_info("no block was %sdamaged%s, so there is nothing to blame",
                    found->end.is_exact ? "" : "found to be ",
                    options->leaks == DH_LEAKS_NONE ? "" : " or lost");
}

static int take_option(const char *option, const char *next, void *wants_uninitialised)
{
    (void)next;
    bool is_ours = strcmp(option, "uninitialised") == 0 || strcmp(option, "uninitialized") == 0;
    *(bool *)wants_uninitialised |= is_ours;
    return is_ours;
}

int dh_cli_blame(char **argv)
{
    static struct dh_blame_session session;
    struct dh_launch *launch = dh_launch_create();
    bool wants_uninitialised = false;
    dh_launch_set(launch, "exact");
    if (!dh_launch_parse(launch, "blame", argv, take_option, &wants_uninitialised))
        return 0;
    int status = dh_launch_prepare(launch);
    if (status || wants_uninitialised)
        return status ? status : dh_blame_uninitialised(launch);
    dh_cli_info("if the program leaks, blame runs it more than once, with the same input; only the first "
                "run's output is shown");
    struct dh_run_result first = dh_blame_session_begin(&session, launch, DH_BLAME_SETTINGS);
    const struct dh_run_summary *found = &first.summary;
    if (!found->is_complete && !found->errors.count)
        dh_fail(&dh_cli_arena, "the program ended without a report, so nothing was checked");
    struct dh_run_result best =
        found->direct_leaks.count && found->end.is_exact ? follow_leaks(&session, &first) : first;
    dh_blame_session_publish(&session, &best);
    bool child_leaks = has_leaking_child(&first);
    if (found->is_complete)
        explain_limits(found, &launch->options, child_leaks);
    return dh_blame_session_status(&session, &first,
                                   found->errors.count || found->direct_leaks.count || child_leaks);
}
