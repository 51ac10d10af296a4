#include "runtime/process/startup.h"

#include "base/procfs.h"
#include "base/strings.h"
#include "options/options.h"
#include "runtime/blame/plan.h"
#include "runtime/calls/foreign_malloc.h"
#include "runtime/calls/triggers.h"
#include "runtime/diagnostics/debugger_events.h"
#include "runtime/diagnostics/error_table.h"
#include "runtime/diagnostics/final_report.h"
#include "runtime/diagnostics/log.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/diagnostics/symbolizer.h"
#include "runtime/exact/exact.h"
#include "runtime/heap/quarantine.h"
#include "runtime/heap/sampling.h"
#include "runtime/os/dso.h"
#include "runtime/os/pages.h"
#include "runtime/os/redirect.h"
#include "runtime/os/stop_the_world.h"
#include "runtime/process/exec.h"
#include "runtime/process/exit.h"
#include "runtime/process/fork.h"
#include "runtime/signals/faults.h"
#include "runtime/signals/watch.h"
#include "runtime/stacks/capture.h"
#include "runtime/stacks/modules.h"
#include "translator/translator.h"

#include <limits.h>
#include <sys/auxv.h>
#include <unistd.h>

extern void *__libc_stack_end;

static char **copy_strings(char **strings, const char *const *prefixes)
{
    DH_ARRAY(char *) copies = {0};
    for (; *strings; strings++)
        if (dh_has_any_prefix(*strings, prefixes))
            DH_PUSH(&dh_permanent_arena, &copies) =
                dh_copy_string(&dh_permanent_arena, *strings, strlen(*strings));
    DH_PUSH(&dh_permanent_arena, &copies) = NULL;
    return copies.items;
}

/* Servers overwrite the originals to show their status in ps. */
static void copy_arguments(void *unused)
{
    (void)unused;
    long *start = __libc_stack_end;
    char **arguments = (char **)(start + 1);
    dh_process.arguments = copy_strings(arguments, (const char *[]){"", NULL});
    dh_process.environment = copy_strings(
        environ ? environ : arguments + *start + 1,
        (const char *[]){"DBGHEAP_", "LD_PRELOAD=", "DEBUGINFOD_", "HOME=", "XDG_CACHE_HOME=", NULL});
}

/* Without `dbgheap run`, nothing marks the first process. A process is a child if its parent was
 * preloaded. */
static void check_parent_environment(void *arena)
{
    size_t size;
    const char *variables = dh_proc_read(arena, getppid(), "environ", &size);
    for (const char *at = variables; at && at < variables + size; at += strlen(at) + 1)
        dh_process.is_child |= dh_is_our_preload(at);
}

/* Returns whether the runtime was preloaded. */
static bool detect_child(void)
{
    const char *preload = dh_getenv("LD_PRELOAD");
    const char *run = dh_getenv(DH_RUN_VARIABLE);
    dh_process.pid = getpid();
    bool preloaded = preload && dh_is_our_preload(preload - strlen("LD_PRELOAD="));
    if (preloaded && run && strchr(run, ':')) {
        dh_process.is_child = strtol(run, NULL, 10) != dh_process.pid;
        dh_process.child_status_path = strchr(run, ':') + 1;
    } else if (preloaded) {
        struct dh_arena arena = {0};
        dh_try(&arena, check_parent_environment, &arena);
        dh_arena_clear(&arena);
    }
    return preloaded;
}

static void warn_about_option(const char *problem)
{
    if (!dh_process.is_child)
        dh_notice("warning: %s: %s", DH_OPTIONS_VARIABLE, problem);
}

static void load_suppression_file(void *path)
{
    dh_suppressions_load(&dh_permanent_arena, &dh_self_suppressions, path);
}

static void load_suppressions(void)
{
    for (size_t i = 0; i < dh_settings.suppression_count; i++)
        if (!dh_try(&dh_permanent_arena, load_suppression_file, (void *)dh_settings.suppressions[i]) &&
            dh_process.reports_exit)
            dh_notice("warning: %s", dh_permanent_arena.error);
    DH_EACH(warning, &dh_self_suppressions.warnings)
        if (dh_process.reports_exit && !dh_process.is_child)
            dh_notice("warning: %s", *warning);
    dh_heap_descriptor.suppressions = (uint64_t)dh_self_suppressions.text.items;
    dh_heap_descriptor.suppressions_size = dh_self_suppressions.text.count;
}

static bool is_on_list(const char *list, const char *word)
{
    char pattern[PATH_MAX];
    for (size_t length; list && *list; list += length + (list[length] == ',')) {
        length = strcspn(list, ",");
        snprintf(pattern, sizeof pattern, "%.*s", (int)length, list);
        if (dh_matches_wildcard(pattern, word))
            return true;
    }
    return false;
}

static bool is_skipped_child(void)
{
    bool is_skipped = is_on_list(dh_settings.skipped_programs, (const char *)getauxval(AT_EXECFN));
    for (char **argument = dh_process.arguments; *argument && argument[1]; argument++)
        is_skipped |= is_on_list(dh_settings.skipped_arguments, argument[1]);
    return is_skipped;
}

static void read_options(void)
{
    const char *text = dh_getenv(DH_OPTIONS_VARIABLE);
    dh_options_init(&dh_settings);
    if (text)
        dh_options_parse(&dh_settings, text, warn_about_option);

    dh_settings.children &= !dh_process.is_child || !is_skipped_child();
}

static void choose_policy(bool preloaded)
{
    bool has_leaks_option = dh_option_was_given(&dh_settings, "leaks");
    bool has_status_option = has_leaks_option || dh_option_was_given(&dh_settings, "error-exitcode");
    bool has_report_file = dh_settings.json || dh_settings.xml_file || dh_settings.html || dh_settings.pprof;
    dh_process.reports_exit = dh_process.is_child
                                  ? dh_settings.children
                                  : preloaded || has_status_option || has_report_file || dh_settings.log_file;
    dh_policy = (struct dh_policy){
        .logs_errors = preloaded,
        .obeys_on_error = preloaded || dh_option_was_given(&dh_settings, "on-error"),
        .strict_mismatches = preloaded,
        .prints_notices = preloaded && !dh_settings.quiet,
        .shows_coverage = preloaded,
        .checks_at_exit = preloaded,
        .scans_at_exit =
            (preloaded || has_leaks_option || has_report_file) && dh_settings.leaks != DH_LEAKS_NONE,
        .sets_exit_status = preloaded || has_status_option,
        .reports_on_signal = preloaded,
        .follows_exec = preloaded,
        .lsan_follows_report = preloaded,
    };
}

static int measure_thread_locals(struct dl_phdr_info *info, size_t size, void *unused)
{
    (void)size, (void)unused;
    if (info->dlpi_tls_data)
        dh_heap_descriptor.static_tls_size =
            dh_max(dh_heap_descriptor.static_tls_size,
                   DH_TLS_REACH((uint64_t)__builtin_thread_pointer(), (uint64_t)info->dlpi_tls_data));
    return 0;
}

static bool find_own_path(const struct dh_dso *dso, void *unused)
{
    (void)unused;
    if (dso->is_own)
        dh_symbolizer_init(dso->name);
    return dso->is_own;
}

/* glibc publishes the width, count and offset of some fields for libthread_db. */
static uint32_t offset_of_field(const char *symbol)
{
    const uint32_t *field = (const uint32_t *)dh_find_symbol(symbol);
    return field ? field[2] : 0;
}

static void read_libc_offsets(void)
{
    const uint64_t *loader_state = (const uint64_t *)dh_find_symbol("__nptl_rtld_global");
    uint32_t lists = offset_of_field("_thread_db_rtld_global__dl_stack_used");
    dh_heap_descriptor.tid_offset = offset_of_field("_thread_db_pthread_tid");
    dh_heap_descriptor.thread_link_offset = offset_of_field("_thread_db_pthread_list");
    dh_heap_descriptor.thread_lists = loader_state && *loader_state && lists ? *loader_state + lists : 0;
    dh_process.initial_namespaces = dh_namespace_count();
    dl_iterate_phdr(measure_thread_locals, NULL);
    dh_each_dso(find_own_path, NULL);
}

static bool is_linked_with_us(const struct dh_dso *dso, void *found)
{
    return *(bool *)found = dh_dso_needs(dso, "libdbgheap");
}

/* A program that is linked with dbgheap may expect _CrtCheckMemory to find the damage first. So guard pages
 * and checked calls are off by default there. */
static void choose_read_checks(bool preloaded)
{
    bool is_linked = !preloaded;
    if (!is_linked)
        dh_each_dso(is_linked_with_us, &is_linked);
    if (is_linked && !dh_settings.exact && !dh_option_was_given(&dh_settings, "guard-pages"))
        dh_settings.guard_pages.mode = DH_GUARD_OFF;
    dh_is_sampling = dh_settings.guard_pages.mode == DH_GUARD_SAMPLE;
    dh_process.checks_calls = dh_settings.check_calls && (!is_linked || dh_settings.exact ||
                                                          dh_option_was_given(&dh_settings, "check-calls"));
    if (dh_settings.exact && !dh_heap_descriptor.bypassed)
        dh_exact_init(is_linked);
}

static void redirect_libc(void)
{
    enum dh_need need = dh_process.checks_calls ? DH_NEEDED_FOR_CHECKS
                        : dh_settings.guard_pages.mode != DH_GUARD_OFF || dh_settings.exact
                            ? DH_NEEDED_FOR_GUARD_PAGES
                            : DH_NEEDED_ALWAYS;
    if (dh_redirect_libc(need))
        return;
    /* The program could take SIGSEGV away, or give the kernel a guarded block. */
    dh_settings.guard_pages.mode = DH_GUARD_OFF;
    dh_is_sampling = dh_process.checks_calls = false;
    dh_translator_stop("libc's functions cannot be wrapped");
    dh_notice("warning: reads are not checked, since the system forbids changing libc's symbols");
}

static void record_raw_exit(void *arena)
{
    struct dh_unchecked unchecked = {.kind = DH_UNCHECKED_RAW_EXIT};
    struct dh_text sentence = {.arena = arena};
    dh_error_table_add_unchecked(unchecked);
    dh_write_unchecked(&sentence, &unchecked);
    dh_notice("warning: %s", sentence.data);
}

static void warn_of_raw_exit(void)
{
    dh_process.uses_raw_exit =
        dh_process.reports_exit && dh_dso_at_defines(getauxval(AT_ENTRY), DH_GO_SYMBOL);
    if (dh_process.uses_raw_exit)
        dh_try(&dh_permanent_arena, record_raw_exit, &dh_permanent_arena);
    dh_flush_report_files();
}

/* Reads the options and installs the handlers, unless that has been done. */
__attribute__((constructor)) static void start(void)
{
    static char *none[] = {NULL};
    if (dh_process.started)
        return;
    int saved = errno;
    dh_process = (struct dh_process){.started = true, .arguments = none, .environment = none};
    dh_resolve_libc_functions();
    dh_pages_init();
    dh_try(&dh_permanent_arena, copy_arguments, NULL);
    bool preloaded = detect_child();
    read_options();
    choose_policy(preloaded);
    if (dh_policy.follows_exec)
        dh_exec_state_restore();
    dh_log_init();
    load_suppressions();
    read_libc_offsets();
    dh_modules_init();
    dh_stacks_init();
    dh_stop_the_world_init();
    dh_foreign_malloc_init();
    choose_read_checks(preloaded);
    redirect_libc();
    dh_quarantine_init();
    dh_triggers_init();
    dh_plan_init();
    dh_exit_init();
    if (preloaded || dh_settings.exact || dh_settings.guard_pages.mode != DH_GUARD_OFF || dh_settings.watch)
        dh_install_handlers();
    dh_fork_init();
    warn_of_raw_exit();
    dh_notify_debugger(DH_EVENT_NONE);
    dh_watch_init();
    errno = saved;
}

DH_COLD void dh_start_in_thread(void)
{
    dh_tls.is_initialized = true;
    start();
    dh_thread_init();
}
