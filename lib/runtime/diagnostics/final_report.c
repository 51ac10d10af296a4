#include "runtime/diagnostics/final_report.h"

#include "inspect/groups.h"
#include "inspect/leaks.h"
#include "options/values.h"
#include "output/json.h"
#include "output/leak_text.h"
#include "output/pprof.h"
#include "output/report_page.h"
#include "output/suppression_text.h"
#include "output/valgrind.h"
#include "runtime/diagnostics/child_status.h"
#include "runtime/diagnostics/error_table.h"
#include "runtime/diagnostics/log.h"
#include "runtime/diagnostics/peak.h"
#include "runtime/diagnostics/run_summary_writer.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/diagnostics/suppression_log.h"
#include "runtime/diagnostics/symbolizer.h"
#include "runtime/os/dso.h"
#include "runtime/os/lock.h"
#include "runtime/os/process.h"
#include "runtime/os/seccomp_eval.h"
#include "runtime/os/stop_the_world.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { LEAKS_SHOWN = 30 };

void (*dh_explain_leaks)(struct dh_arena *arena, dh_block_groups *leaks);

static int reporting_thread;

static struct {
    int64_t milliseconds; /* 0 before the first */
    pid_t sender;
} interruption;

static int64_t milliseconds_now(void)
{
    struct timespec now = {1, 0};
    DH_SYSTEM_CALL(clock_gettime, CLOCK_MONOTONIC, (long)&now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

void dh_note_interruption(const siginfo_t *info)
{
    interruption.sender = info->si_pid;
    interruption.milliseconds = milliseconds_now();
}

void dh_reraise_default(const siginfo_t *info, ucontext_t *context)
{
    /* Not through libc, where a watch would keep our handler for SIGSYS. */
    DH_SYSTEM_CALL(rt_sigaction, info->si_signo, (long)&(struct dh_kernel_action){0}, 0, sizeof(uint64_t));
    dh_change_mask(SIG_BLOCK, DH_SIGNAL_BIT(info->si_signo));
    *dh_bits_of(&context->uc_sigmask) &= ~DH_SIGNAL_BIT(info->si_signo);
    dh_requeue_signal(info);
}

/* timeout(1) sends its signal twice: to the process, and then to its group. That counts as one. */
static void on_interruption(int signal, siginfo_t *info, void *context)
{
    enum { DUPLICATE_MILLISECONDS = 20 };
    (void)signal;
    if (!interruption.milliseconds)
        dh_note_interruption(info);
    else if (info->si_pid != interruption.sender ||
             milliseconds_now() - interruption.milliseconds > DUPLICATE_MILLISECONDS)
        dh_reraise_default(info, context);
}

static void ignore_signals(void)
{
    const uint64_t left_alone = DH_FAULT_SIGNALS | DH_SIGNAL_BIT(SIGABRT) | DH_SIGNAL_BIT(SIGTRAP) |
                                DH_SIGNAL_BIT(SIGQUIT) | DH_SIGNAL_BIT(SIGCHLD) | DH_SIGNAL_BIT(SIGTSTP) |
                                DH_SIGNAL_BIT(SIGTTIN) | DH_SIGNAL_BIT(SIGTTOU);
    for (int signal = 1; signal < NSIG; signal++) {
        struct sigaction before;
        if (left_alone & DH_SIGNAL_BIT(signal) ||
            sigaction(signal, &(struct sigaction){.sa_handler = SIG_IGN}, &before) != 0)
            continue;
        if ((signal == SIGINT || signal == SIGTERM) && before.sa_handler != SIG_IGN)
            sigaction(
                signal,
                &(struct sigaction){.sa_sigaction = on_interruption, .sa_flags = SA_SIGINFO | SA_RESTART},
                NULL);
    }
    dh_change_mask(SIG_UNBLOCK, DH_SIGNAL_BIT(SIGINT) | DH_SIGNAL_BIT(SIGTERM));
}

bool dh_begin_exit_report(void)
{
    enum { TIMEOUT_SECONDS = 60 };
    int nobody = 0;
    if (__atomic_compare_exchange_n(&reporting_thread, &nobody, gettid(), false, __ATOMIC_ACQ_REL,
                                    __ATOMIC_ACQUIRE)) {
        dh_process.is_exiting = true;
        ignore_signals();
        return true;
    }
    /* Going on would end the process in the middle of the other thread's report. */
    dh_change_mask(SIG_UNBLOCK, DH_SIGNAL_BIT(DH_SUSPEND_SIGNAL));
    for (int seconds = 0; !dh_in_exit_report() && !dh_lock_is_mine() && seconds < TIMEOUT_SECONDS; seconds++)
        dh_usleep(1000000);
    return false;
}

bool dh_in_exit_report(void)
{
    return reporting_thread == gettid();
}

void dh_exit_report_reset_in_child(void)
{
    reporting_thread = 0;
    dh_process.is_exiting = false;
}

static void log_report(struct dh_arena *arena, const struct dh_report *report,
                       const struct dh_report_options *options)
{
    struct dh_text text = dh_log_text(arena);
    struct dh_hints hints = dh_self_hints(arena);
    hints.shows_coverage = options->is_final && dh_policy.shows_coverage;
    bool summarises = options->found_defect || report->unchecked.count || report->leaks.count ||
                      (options->is_final && !dh_settings.quiet && !dh_process.is_child);
    if (dh_settings.log_format == DH_LOG_VALGRIND) {
        if (hints.is_child && summarises)
            dh_printf(&text, "==%d== Command: %s\n", report->pid, dh_hint_command(&hints));
        dh_valgrind_leaks(&text, report);
    } else {
        if (hints.is_child && (report->leaks.count || report->peak))
            dh_printf(&text, "dbgheap: in child process %d:  %s\n", report->pid, dh_hint_command(&hints));
        dh_write_leaks(&text, &report->leaks, &hints, text.in_full ? 0 : LEAKS_SHOWN, "--full-stacks");
        if (report->peak)
            dh_write_peak(&text, report->peak, &hints);
        dh_write_repeats(&text, report);
    }
    if (options->is_final && !dh_settings.quiet && !dh_settings.parallel &&
        dh_settings.log_format == DH_LOG_DBGHEAP)
        dh_write_contention_hint(&text, dh_microseconds_waited());
    dh_suggest_for_report(&text, report);
    if (!dh_process.is_child)
        dh_write_unused_suppressions(&text, &report->suppressions);
    if (summarises && dh_settings.log_format == DH_LOG_VALGRIND)
        dh_valgrind_summary(&text, report);
    else if (summarises)
        dh_write_summary(&text, report, &hints);
    dh_log(text.data, text.length);
}

/* Only JSON and the log can be appended to, so a child writes another file only if the name contains its pid.
 */
static bool may_write_document(const char *pattern)
{
    return pattern && (!dh_process.is_child || dh_path_has_pid(pattern));
}

static const char *own_command(struct dh_arena *arena)
{
    const char *command = dh_self_hints(arena).command;
    return command ? command : "";
}

static void write_files(struct dh_arena *arena, const struct dh_report *report)
{
    struct dh_text text = {.arena = arena, .in_full = dh_settings.full_stacks};
    if (dh_settings.json) {
        dh_json_report(&text, report);
        dh_write_report_file(DH_FD_JSON, text.data, text.length);
    }
    if (may_write_document(dh_settings.xml_file)) {
        text.length = 0;
        dh_valgrind_xml(&text, report, getppid(), dh_process.arguments);
        dh_write_report_file(DH_FD_XML, text.data, text.length);
    }
    if (may_write_document(dh_settings.html)) {
        struct dh_page page = dh_page_of_report(&text, report, own_command(arena));
        text.length = 0;
        dh_html_page(&text, &page);
        dh_write_report_file(DH_FD_HTML, text.data, text.length);
    }
    if (may_write_document(dh_settings.pprof)) {
        text.length = 0;
        dh_pprof_profile(&text, report->peak ? &report->peak->top : &report->live);
        dh_write_report_file(DH_FD_PPROF, text.data, text.length);
    }
}

static void add_unchecked(struct dh_arena *arena, const struct dh_report_options *options,
                          struct dh_report *report)
{
    if (options->unchecked)
        DH_PUSH(arena, &report->unchecked) = *options->unchecked;
    if (options->scans && dh_unstopped_threads())
        DH_PUSH(arena, &report->unchecked) =
            (struct dh_unchecked){DH_UNCHECKED_UNSTOPPED, .count = dh_unstopped_threads()};
    if (dh_namespace_count() > dh_process.initial_namespaces)
        DH_PUSH(arena, &report->unchecked) = (struct dh_unchecked){.kind = DH_UNCHECKED_NAMESPACE};
    if (options->is_final && dh_exact_gap())
        DH_PUSH(arena, &report->unchecked) =
            (struct dh_unchecked){DH_UNCHECKED_NATIVE, .reason = dh_exact_gap()};
    if (options->is_final && !options->is_provisional)
        dh_collect_from_children(arena, report);
    report->all_accesses_checked = dh_settings.exact && !dh_exact_gap();
    DH_EACH(unchecked, &report->unchecked)
        report->all_accesses_checked &= !dh_hides_accesses(unchecked->kind);
}

static void keep_shown_leaks(dh_block_groups *leaks)
{
    size_t kept = 0;
    DH_EACH(leak, leaks)
        if (dh_settings.shown_leaks >> leak->kind & 1)
            leaks->items[kept++] = *leak;
    leaks->count = kept;
}

static void gather(struct dh_heap *heap, struct dh_report_options *options, struct dh_report *report)
{
    struct dh_trace_cache *traces = dh_self_traces();
    bool counts_reachable = options->is_final && dh_settings.leaks == DH_LEAKS_ALL;
    struct dh_leak_query query = {0, counts_reachable || (options->is_final && dh_settings.show_reachable),
                                  &dh_self_suppressions};
    report->reachable_is_defect = counts_reachable;
    dh_count_coverage(heap, report);
    if (options->is_final)
        dh_error_table_fill_in(heap->arena, report);
    if (options->scans)
        dh_find_leaks(heap, traces, &query, report);
    keep_shown_leaks(&report->leaks);
    if (options->is_final && dh_explain_leaks)
        dh_explain_leaks(heap->arena, &report->leaks);
    dh_helper_types(heap->arena, &report->leaks);
    if (options->is_final && dh_settings.peak)
        report->peak = dh_finish_peak(heap);
    if (options->is_final && (may_write_document(dh_settings.html) || may_write_document(dh_settings.pprof)))
        report->live = dh_group_live_blocks(heap, traces, 0);
    if (!options->is_final)
        dh_resume_the_world();
    add_unchecked(heap->arena, options, report);
    if (options->is_final && dh_settings.unused_suppressions)
        dh_list_suppression_uses(heap->arena, report);
    options->lost_blocks = (long)report->lost.blocks;
    options->found_defect =
        report->errors.count || report->children.with_defects.count ||
        (counts_reachable && report->reachable.blocks) ||
        (dh_settings.failing_leaks >> DH_LOST & 1 && report->lost.blocks > report->indirect.blocks) ||
        (dh_settings.failing_leaks >> DH_INDIRECT & 1 && report->indirect.blocks);
    if (report->errors.count || report->leaks.count || report->live.count || report->peak)
        dh_traces_resolve(traces);
}

static void write_report(struct dh_heap *heap, void *argument)
{
    struct dh_report_options *options = argument;
    struct dh_report report = {.pid = getpid(), .command = dh_process.arguments};
    gather(heap, options, &report);
    bool is_wanted = dh_process.reports_exit || report.errors.count;
    bool is_logged = is_wanted && !options->is_provisional &&
                     (dh_policy.logs_errors || dh_settings.log_file || options->scans);
    if ((!options->is_final && !options->is_silent) || (options->is_final && is_logged))
        log_report(heap->arena, &report, options);
    if (!options->is_final || !is_wanted)
        return;
    write_files(heap->arena, &report);
    if (options->is_provisional)
        return;
    dh_sites_write();
    if (!dh_process.is_child) {
        dh_run_summary_leaks(&report);
    } else if (dh_settings.html) {
        struct dh_text style = {.arena = heap->arena, .in_full = dh_settings.full_stacks};
        dh_worded_findings findings = dh_word_findings(&style, &report, own_command(heap->arena));
        dh_child_report_findings(heap->arena, &findings);
    }
}

bool dh_run_report(struct dh_report_options *options)
{
    struct dh_arena arena = {0};
    bool taken = dh_lock_reports();
    bool done = dh_with_heap(&arena, write_report, options);
    if (!done && options->is_final && options->scans) {
        options->scans = false; /* the errors can still be reported */
        struct dh_arena again = {0};
        options->unchecked = &(struct dh_unchecked){DH_UNCHECKED_NO_SCAN, .reason = arena.error};
        dh_arena_clear(&arena);
        dh_with_heap(&again, write_report, options);
        options->unchecked = NULL;
    }
    if (!options->is_final)
        dh_resume_the_world();
    if (!dh_process.is_exiting)
        dh_arena_clear(&arena);
    dh_unlock_reports_if(taken);
    return done;
}

void dh_report_before_fatal_signal(void)
{
    dh_run_report(&(struct dh_report_options){.is_final = true});
}

void dh_abort(void)
{
    if (dh_begin_exit_report() || dh_in_exit_report())
        dh_report_before_fatal_signal();
    abort();
}

void dh_flush_report_files(void)
{
    if (dh_process.uses_raw_exit &&
        (dh_settings.json || dh_settings.xml_file || dh_settings.html || dh_settings.pprof))
        dh_run_report(&(struct dh_report_options){.is_final = true, .is_provisional = true});
}
