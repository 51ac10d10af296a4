#include "runtime/exit.h"

#include "inspect/leaks.h"
#include "options/files.h"
#include "report/html.h"
#include "report/json.h"
#include "report/valgrind.h"
#include "runtime/bypass.h"
#include "runtime/damage.h"
#include "runtime/errors.h"
#include "runtime/findings_file.h"
#include "runtime/lock.h"
#include "runtime/output.h"
#include "runtime/self.h"
#include "runtime/sites.h"
#include "runtime/threads.h"

#include <dbgheap.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/syscall.h>

int __cxa_atexit(void (*handler)(void *, int), void *argument, void *module);
int __cxa_at_quick_exit(void (*handler)(void *, int), void *module);

static int reporting_thread;

struct ending {
    bool scans;
    bool is_final;
    bool found_defect;
    long lost_blocks;
};

void dh_tell_parent_of_defect(void)
{
    const char *run = dh_getenv(DH_RUN_VARIABLE);
    if (!dh_process.is_child || !dh_process.tally || !run || kill((pid_t)strtol(run, NULL, 10), 0) != 0)
        return;
    int file = open(dh_process.tally, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (file >= 0)
        close(file);
}

static void log_report(struct dh_job *job, const struct dh_report *report, const struct ending *ending)
{
    struct dh_text text = dh_log_text(job);
    struct dh_advice advice = dh_own_advice(job);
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

static void write_files(struct dh_job *job, const struct dh_report *report)
{
    struct dh_text text = {.job = job};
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
        const char *command = dh_own_advice(job).command;
        text.length = 0;
        dh_html_report(&text, report, command ? command : "");
        dh_write_file(dh_settings.html, false, text.data, text.length);
    }
}

static void write_report(struct dh_heap *heap, void *argument)
{
    struct ending *ending = argument;
    struct dh_traces *traces = dh_self_traces();
    struct dh_report report = {.pid = getpid()};
    bool counts_reachable = ending->is_final && dh_settings.leaks == DH_LEAKS_ALL;
    if (ending->is_final)
        dh_errors_fill_in(&report);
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
        log_report(heap->job, &report, ending);
    if (!ending->is_final || !is_asked)
        return;
    write_files(heap->job, &report);
    dh_sites_write();
    if (!dh_process.is_child)
        dh_findings_leaks(&report);
}

static bool run_report(struct ending *ending)
{
    struct dh_job job = {0};
    bool done = dh_inspect(&job, write_report, ending);
    if (!done && ending->is_final && ending->scans) {
        ending->scans = false; /* the errors can still be told */
        dh_job_deinit(&job);
        dh_inspect(&job, write_report, ending);
    }
    if (!ending->is_final) {
        dh_resume_threads();
        dh_job_deinit(&job);
    }
    return done;
}

long dbgheap_check_leaks(void)
{
    struct ending ending = {.scans = true};
    return run_report(&ending) ? ending.lost_blocks : -1;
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
    run_report(&(struct ending){.is_final = true});
}

void dh_abort(void)
{
    if (dh_begin_last_report() || reporting_thread == gettid())
        dh_report_death();
    abort();
}

static _Noreturn void leave(int status)
{
    for (;;)
        syscall(SYS_exit_group, status);
}

/* A program that is merely linked keeps its status, as with Microsoft's heap, unless an option asks
 * otherwise. */
static int status_after(int status, int on_defect)
{
    bool decides = dh_process.preloaded || dh_option_was_given(&dh_settings, "leaks") ||
                   dh_option_was_given(&dh_settings, "error-exitcode");
    return decides && !dh_process.is_child && dh_settings.error_exitcode ? on_defect : status;
}

static int finish(int status)
{
    if (dh_state.bypassed) {
        if (!dh_process.is_child || dh_settings.children)
            dh_bypass_explain();
        return status_after(status, DH_EXIT_USAGE);
    }
    dh_report_all_damage((struct dh_call){NULL, "the check at exit"},
                         dh_lock_is_mine() || !dh_process.preloaded);
    bool wants_leaks = dh_process.preloaded || dh_option_was_given(&dh_settings, "leaks") ||
                       dh_settings.json || dh_settings.xml_file || dh_settings.html;
    struct ending ending = {.scans =
                                dh_process.reports_exit && wants_leaks && dh_settings.leaks != DH_LEAKS_NONE,
                            .is_final = true};
    bool done = run_report(&ending);
    if (ending.found_defect)
        dh_tell_parent_of_defect();
    ending.found_defect |= !dh_process.is_child && dh_process.tally && unlink(dh_process.tally) == 0;
    if (ending.found_defect)
        return status_after(status, (int)dh_settings.error_exitcode);
    return done ? status : status_after(status, DH_EXIT_USAGE);
}

/* The child of a vfork shares our memory, and has nothing of its own to report. */
static bool is_due(void)
{
    return dh_process.started && getpid() == dh_process.pid && dh_begin_last_report();
}

/* We registered first, so every destructor and every other handler has run. */
static void on_exit_call(void *flushes, int status)
{
    if (flushes && (_crtDbgFlag & _CRTDBG_LEAK_CHECK_DF) && getpid() == dh_process.pid) {
        _CrtSetDumpClient(NULL);
        _CrtDumpMemoryLeaks();
    }
    if (!(dh_process.preloaded || dh_process.reports_exit) || !is_due())
        return;
    if (flushes)
        fcloseall(); /* in glibc, the very flush that exit ends with */
    int final_status = finish(status);
    /* Paused threads stay so: resumed, they would see their system calls interrupted. */
    if (final_status != status || dh_threads_are_paused())
        leave(final_status);
}

void dh_exit_init(void)
{
    __cxa_atexit(on_exit_call, &reporting_thread, NULL);
    __cxa_at_quick_exit(on_exit_call, NULL);
}

void dh_exit_reset_in_child(void)
{
    reporting_thread = 0;
}

void _exit(int status)
{
    struct dh_report so_far;
    dh_errors_fill_in(&so_far);
    bool has_report = dh_process.reports_exit || (dh_process.preloaded && so_far.errors.count);
    leave(has_report && is_due() ? finish(status) : status);
}

void _Exit(int status)
{
    _exit(status);
}
