#include "runtime/reporting/final_report.h"

#include "inspect/leaks.h"
#include "options/files.h"
#include "report/html.h"
#include "report/json.h"
#include "report/valgrind.h"
#include "runtime/os/lock.h"
#include "runtime/os/pause.h"
#include "runtime/os/process.h"
#include "runtime/reporting/findings_file.h"
#include "runtime/reporting/introspection.h"
#include "runtime/reporting/ledger.h"
#include "runtime/reporting/log.h"
#include "runtime/reporting/sites.h"

#include <fcntl.h>
#include <signal.h>

static int reporting_thread;

void dh_tell_parent_of_defect(void)
{
    const char *run = dh_getenv(DH_RUN_VARIABLE);
    if (!dh_process.is_child || !dh_process.tally || !run || kill((pid_t)strtol(run, NULL, 10), 0) != 0)
        return;
    int file = open(dh_process.tally, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (file >= 0)
        close(file);
}

static void log_report(struct dh_arena *arena, const struct dh_report *report, const struct dh_ending *ending)
{
    struct dh_text text = dh_log_text(arena);
    struct dh_advice advice = dh_own_advice(arena);
    bool summarises = ending->found_defect || report->leaks.count ||
                      (ending->is_final && !dh_settings.quiet && !dh_process.is_child);
    if (dh_settings.log_format == DH_LOG_VALGRIND) {
        dh_valgrind_leaks(&text, report);
        if (summarises)
            dh_valgrind_summary(&text, report);
    } else {
        dh_write_leaks(&text, report, &advice);
        dh_write_repeats(&text, report);
        if (summarises)
            dh_write_summary(&text, report, &advice);
    }
    dh_log(text.data, text.length);
}

/* A document cannot be appended to, so a child writes one only to a file of its own. */
static bool may_write_document(const char *pattern)
{
    return pattern && (!dh_process.is_child || dh_names_process(pattern));
}

static void write_files(struct dh_arena *arena, const struct dh_report *report)
{
    struct dh_text text = {.arena = arena};
    if (dh_settings.json) {
        dh_json_report(&text, report);
        dh_write_file(dh_settings.json, true, text.data, text.length);
    }
    if (may_write_document(dh_settings.xml_file)) {
        text.length = 0;
        dh_valgrind_xml(&text, report, getppid(), dh_process.arguments);
        dh_write_file(dh_settings.xml_file, false, text.data, text.length);
    }
    if (may_write_document(dh_settings.html)) {
        const char *command = dh_own_advice(arena).command;
        text.length = 0;
        dh_html_report(&text, report, command ? command : "");
        dh_write_file(dh_settings.html, false, text.data, text.length);
    }
}

static void write_report(struct dh_heap *heap, void *argument)
{
    struct dh_ending *ending = argument;
    struct dh_traces *traces = dh_own_traces();
    struct dh_report report = {.pid = getpid()};
    bool counts_reachable = ending->is_final && dh_settings.leaks == DH_LEAKS_ALL;
    if (ending->is_final)
        dh_ledger_fill_in(&report);
    if (ending->scans)
        dh_find_leaks(
            heap, traces,
            &(struct dh_leak_query){0, counts_reachable || (ending->is_final && dh_settings.show_reachable),
                                    &dh_own_suppressions},
            &report);
    if (ending->is_final && dh_settings.html)
        report.live = dh_group_live_blocks(heap, traces, 0);
    if (!ending->is_final)
        dh_resume_threads();
    ending->lost_blocks = (long)report.lost.blocks;
    ending->found_defect =
        report.errors.count || report.lost.blocks || (counts_reachable && report.reachable.blocks);
    if (report.errors.count || report.leaks.count || report.live.count)
        dh_traces_resolve(traces);
    bool is_asked = dh_process.reports_exit || report.errors.count;
    if (!ending->is_final || (is_asked && (dh_process.preloaded || dh_settings.log_file || ending->scans)))
        log_report(heap->arena, &report, ending);
    if (!ending->is_final || !is_asked)
        return;
    write_files(heap->arena, &report);
    dh_sites_write();
    if (!dh_process.is_child)
        dh_findings_leaks(&report);
}

bool dh_run_report(struct dh_ending *ending)
{
    struct dh_arena arena = {0};
    bool done = dh_inspect(&arena, write_report, ending);
    if (!done && ending->is_final && ending->scans) {
        ending->scans = false; /* the errors can still be told */
        dh_arena_clear(&arena);
        dh_inspect(&arena, write_report, ending);
    }
    if (!ending->is_final) {
        dh_resume_threads();
        dh_arena_clear(&arena);
    }
    return done;
}

bool dh_begin_last_report(void)
{
    int nobody = 0;
    if (__atomic_compare_exchange_n(&reporting_thread, &nobody, gettid(), false, __ATOMIC_ACQ_REL,
                                    __ATOMIC_ACQUIRE))
        return true;
    /* Going on would end the process in the middle of the other thread's report. */
    for (int seconds = 0; nobody != gettid() && !dh_lock_is_mine() && seconds < 60; seconds++)
        sleep(1);
    return false;
}

void dh_report_death(void)
{
    dh_run_report(&(struct dh_ending){.is_final = true});
}

void dh_abort(void)
{
    if (dh_begin_last_report() || reporting_thread == gettid())
        dh_report_death();
    abort();
}

void dh_final_report_reset_in_child(void)
{
    reporting_thread = 0;
}
