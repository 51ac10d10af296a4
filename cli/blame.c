/* `dbgheap blame`: runs the program again, to catch the write that damaged each block and the instruction
 * that lost each leak. */
#include "blame_session.h"
#include "subcommands.h"

#include <string.h>
#include <sys/wait.h>

/* Damage that was only found afterwards, so that the write is still unknown. */
static bool is_late_damage(const struct dh_run_error *error)
{
    return error->number && !error->exact &&
           (error->kind <= DH_USE_AFTER_FREE || error->kind == DH_DAMAGED_HEADER);
}

static size_t count_damage(const struct dh_run_summary *summary, bool is_late)
{
    size_t count = 0;
    DH_EACH(error, &summary->errors)
        count += is_late ? is_late_damage(error) : error->exact && error->kind <= DH_USE_AFTER_FREE;
    return count;
}

/* Returns the value for the watch-side option. Watching only one side of the blocks is much faster. */
static const char *plan_watches(struct dh_plan *plan, const struct dh_run_summary *summary, bool by_number,
                                const char *side)
{
    DH_EACH(error, &summary->errors) {
        struct dh_planned_block watch = {by_number ? error->number : 0, error->signature, error->size, 0};
        if (!is_late_damage(error) || plan->watch_count == DH_PLAN_WATCHES_MAX ||
            memmem(plan->watches, plan->watch_count * sizeof watch, &watch, sizeof watch))
            continue;
        const char *wanted = error->kind == DH_OVERFLOW         ? "after"
                             : error->kind == DH_USE_AFTER_FREE ? "freed"
                                                                : "before";
        side = !side || strcmp(side, wanted) == 0 ? wanted : "all";
        plan->watches[plan->watch_count++] = watch;
    }
    return side;
}

/* With threads, neither allocation numbers nor counts of heap calls repeat. So any block from the leak's
 * stack is tracked, and stores are trapped from the start. */
static void plan_tracking(struct dh_plan *plan, const struct dh_run_summary *summary)
{
    for (size_t i = 0; i < dh_min(summary->direct_leaks.count, DH_PLAN_TRACKED_MAX); i++) {
        struct dh_run_leak leak = summary->direct_leaks.items[i];
        plan->tracked[plan->tracked_count++] =
            (struct dh_planned_block){summary->end.has_threads ? 0 : leak.first_direct, leak.signature, 0,
                                      summary->end.has_threads ? 0 : UINT64_MAX};
    }
    if (summary->direct_leaks.count > DH_PLAN_TRACKED_MAX)
        dh_cli_info("only the %d biggest of %zu leaks are followed", DH_PLAN_TRACKED_MAX,
                    summary->direct_leaks.count);
}

/* Adjusts the plan to what the last run found. Returns whether another run could explain more. */
static bool refine_tracking(struct dh_plan *plan, const struct dh_run_summary *summary)
{
    bool is_refined = summary->tracked.count < plan->tracked_count;
    for (struct dh_planned_block *block = plan->tracked; block < plan->tracked + plan->tracked_count;
         block++) {
        if (summary->tracked.count < plan->tracked_count && summary->direct_leaks.count)
            *block = (struct dh_planned_block){.signature = block->signature};
        DH_EACH(tracked, &summary->tracked)
            if (tracked->missed_store && tracked->signature == block->signature &&
                tracked->heap_call < block->trap_from) {
                block->trap_from = tracked->heap_call;
                is_refined = true;
            }
    }
    return is_refined;
}

/* A measure of how much a run has explained. A leak counts twice if the instruction that lost it is known. */
static size_t count_answers(const struct dh_run_summary *summary)
{
    size_t count = count_damage(summary, false);
    DH_EACH(tracked, &summary->tracked)
        count += tracked->missed_store ? 1 : 2;
    return count;
}

static void explain_failure(const struct dh_run_result *first, const struct dh_run_result *last)
{
    bool repeats = last->summary.end.next_number == first->summary.end.next_number &&
                   last->summary.end.total_bytes == first->summary.end.total_bytes;
    if (last->run.timed_out)
        dh_cli_info("the watched run took too long and was ended, so not every finding is explained");
    else if (WIFSIGNALED(last->run.status) && last->run.status != first->run.status)
        dh_cli_info("the watched run died of SIG%s, so not every finding is explained",
                    sigabbrev_np(WTERMSIG(last->run.status)));
    else if (last->summary.watch_failed)
        dh_cli_info("a block could not be watched: there was no room for its pages, or the process forbids "
                    "writable code");
    else if (count_damage(&last->summary, true))
        dh_cli_info("the damage recurred, but its write was not caught; try dbgheap run --guard-pages");
    else if (!repeats)
        dh_cli_info(
            "the program does not repeat: its allocations differ from run to run, and the bug did not "
            "show again; "
            "try again, or use dbgheap run --guard-pages");
    else
        dh_cli_info(
            "the program repeated its allocations, but the bug did not recur; try again, or use dbgheap "
            "run --guard-pages");
}

/* Returns the run whose report says the most. */
static struct dh_run_result run_watched(struct dh_blame_session *session, const struct dh_run_result *first,
                                        struct dh_run_result *last)
{
    struct dh_plan *plan = &session->plan;
    const char *side = plan_watches(plan, &first->summary, true, NULL);
    plan_tracking(plan, &first->summary);
    dh_cli_info("run 2 of at most 3: watching %" PRIu64 " damaged and following %" PRIu64 " lost block%s",
                plan->watch_count, plan->tracked_count, plan->tracked_count == 1 ? "" : "s");
    const char *settings = dh_format("watch-side=%s", side ? side : "all");
    *last = dh_blame_session_run(session, settings);
    struct dh_run_result best =
        count_answers(&last->summary) > count_answers(&first->summary) ? *last : *first;
    bool has_missed =
        plan->watch_count && (count_damage(&last->summary, true) ||
                              count_damage(&last->summary, false) <= count_damage(&first->summary, false));
    if (!refine_tracking(plan, &last->summary) && !has_missed)
        return best;
    if (has_missed) {
        plan->watch_count = 0;
        plan_watches(plan, &first->summary, false, NULL);
    }
    dh_cli_info("run 3 of 3: %s",
                has_missed ? "watching every block with the size and allocation stack of a damaged one"
                           : "trapping the stores that lost a block");
    *last = dh_blame_session_run(session, settings);
    return count_answers(&last->summary) >=
                   dh_max(count_answers(&best.summary), count_answers(&first->summary) + 1)
               ? *last
               : best;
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
    if (!dh_launch_parse(launch, "blame", argv, take_option, &wants_uninitialised))
        return 0;
    int status = dh_launch_prepare(launch);
    if (status || wants_uninitialised)
        return status ? status : dh_blame_uninitialised(launch);
    dh_cli_info("blame runs the program more than once, 3 times at most, with the same input; only the first "
                "run's output is shown");
    struct dh_run_result first = dh_blame_session_begin(&session, launch, "");
    const struct dh_run_summary *found = &first.summary;
    if (!found->is_complete && !found->errors.count)
        dh_fail(&dh_cli_arena, "the program ended without a report, so nothing was checked");
    struct dh_run_result last = first;
    struct dh_run_result best =
        count_damage(found, true) || found->direct_leaks.count ? run_watched(&session, &first, &last) : first;
    dh_blame_session_publish(&session, &best);
    if (count_damage(&best.summary, true) || best.summary.tracked.count < session.plan.tracked_count ||
        (session.plan.watch_count && count_damage(&best.summary, false) <= count_damage(found, false)))
        explain_failure(&first, &last);
    else if (!found->errors.count && !found->direct_leaks.count)
        dh_cli_info("no block was damaged or lost, so there is nothing to blame");
    return dh_blame_session_status(&session, &first, found->errors.count || found->direct_leaks.count);
}
