/* Start-up and fork. The library is linked with -z initfirst, so that its exit handler runs last and its fork
 * handler takes the lock last. The price is that libc's own constructor has not run yet: there is no
 * `environ`. */
#include "inspect/procfs.h"
#include "options/values.h"
#include "runtime/bypass.h"
#include "runtime/debugger.h"
#include "runtime/dynamic.h"
#include "runtime/errors.h"
#include "runtime/events.h"
#include "runtime/exit.h"
#include "runtime/faults.h"
#include "runtime/lock.h"
#include "runtime/modules.h"
#include "runtime/output.h"
#include "runtime/quarantine.h"
#include "runtime/self.h"
#include "runtime/symbolizer.h"
#include "runtime/threads.h"

#include <pthread.h>

#define LIBRARY_NAME "libdbgheap"

extern void *__libc_stack_end;
void _IO_list_lock(void);
void _IO_list_unlock(void);
void _IO_list_resetlock(void);

const char *dh_getenv(const char *name)
{
    size_t length = strlen(name);
    for (char **variable = dh_process.environment; *variable; variable++)
        if (strncmp(*variable, name, length) == 0 && (*variable)[length] == '=')
            return *variable + length + 1;
    return NULL;
}

static char **copy_strings(char **strings, const char *const *prefixes)
{
    DH_ARRAY(char *) copies = {0};
    for (; *strings; strings++)
        if (dh_has_any_prefix(*strings, prefixes))
            DH_PUSH(&dh_lasting_job, &copies) = dh_copy_string(&dh_lasting_job, *strings, strlen(*strings));
    DH_PUSH(&dh_lasting_job, &copies) = NULL;
    return copies.items;
}

/* Servers write their status over the originals. */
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

/* With LD_PRELOAD by hand nothing marks the first process, but a child's parent was preloaded too. */
static void look_at_parent(void *job)
{
    size_t size;
    const char *variables = dh_proc_read(job, getppid(), "environ", &size);
    for (const char *at = variables; at && at < variables + size; at += strlen(at) + 1)
        dh_process.is_child |=
            strncmp(at, "LD_PRELOAD=", strlen("LD_PRELOAD=")) == 0 && strstr(at, LIBRARY_NAME);
}

static void find_role(void)
{
    const char *preload = dh_getenv("LD_PRELOAD");
    const char *run = dh_getenv(DH_RUN_VARIABLE);
    dh_process.pid = getpid();
    dh_process.preloaded = preload && strstr(preload, LIBRARY_NAME);
    if (dh_process.preloaded && run && strchr(run, ':')) {
        dh_process.is_child = strtol(run, NULL, 10) != dh_process.pid;
        dh_process.tally = strchr(run, ':') + 1;
    } else if (dh_process.preloaded) {
        struct dh_job job = {0};
        dh_job_run(&job, look_at_parent, &job);
        dh_job_deinit(&job);
    }
}

static void warn_about_option(const char *problem)
{
    if (!dh_process.is_child)
        dh_notice("warning: %s: %s", DH_OPTIONS_VARIABLE, problem);
}

static void load_suppression_file(void *path)
{
    dh_suppressions_load(&dh_lasting_job, &dh_own_suppressions, path);
}

static void load_suppressions(void)
{
    for (size_t i = 0; i < dh_settings.suppression_count; i++)
        if (!dh_job_run(&dh_lasting_job, load_suppression_file, (void *)dh_settings.suppressions[i]) &&
            dh_process.reports_exit)
            dh_notice("warning: %s", dh_lasting_job.error);
    dh_state.suppressions = (uint64_t)dh_own_suppressions.text.items;
    dh_state.suppressions_size = dh_own_suppressions.text.count;
}

static void read_options(void)
{
    const char *text = dh_getenv(DH_OPTIONS_VARIABLE);
    dh_options_init(&dh_settings);
    if (text)
        dh_options_parse(&dh_settings, text, warn_about_option);
    bool is_asked = dh_settings.json || dh_settings.xml_file || dh_settings.html || dh_settings.log_file ||
                    dh_option_was_given(&dh_settings, "leaks") ||
                    dh_option_was_given(&dh_settings, "error-exitcode");
    dh_process.reports_exit = dh_process.is_child ? dh_settings.children : dh_process.preloaded || is_asked;
}

static int measure_thread_locals(struct dl_phdr_info *info, size_t size, void *unused)
{
    (void)size, (void)unused;
    if (info->dlpi_tls_data)
        dh_state.static_tls_size = dh_max(dh_state.static_tls_size, (uint64_t)__builtin_thread_pointer() -
                                                                        (uint64_t)info->dlpi_tls_data);
    return 0;
}

static bool find_own_path(const struct dh_dynamic *object, void *unused)
{
    (void)unused;
    if (object->is_own)
        dh_symbolizer_init(object->name);
    return object->is_own;
}

static void learn_about_libc(void)
{
    /* Width, count and offset of the field, as glibc publishes them for libthread_db. */
    const uint32_t *tid_field = (const uint32_t *)dh_dynamic_lookup("_thread_db_pthread_tid");
    dh_state.tid_offset = tid_field ? tid_field[2] : 0;
    dl_iterate_phdr(measure_thread_locals, NULL);
    dh_dynamic_each(find_own_path, NULL);
}

static struct {
    bool streams_locked;
    bool heap_locked;
} forking;

/* fork takes the lock of the stream list after us, and its holder may be waiting for malloc. So that comes
 * first. */
static void before_fork(void)
{
    bool has_threads = !__libc_single_threaded;
    if (has_threads)
        _IO_list_lock();
    forking.heap_locked = dh_lock();
    forking.streams_locked = has_threads;
}

static void after_fork_in_parent(void)
{
    bool streams_locked = forking.streams_locked;
    dh_unlock_and_yield(forking.heap_locked);
    if (streams_locked)
        _IO_list_unlock();
}

static void after_fork_in_child(void)
{
    int saved = errno;
    dh_process.pid = getpid();
    dh_process.is_child = true;
    dh_process.reports_exit &= dh_settings.children;
    dh_state.inherited_below = (uint64_t)_lRequestCurr;
    dh_lock_reset_in_child();
    dh_stacks_reset_in_child();
    dh_errors_reset_in_child();
    dh_events_reset_in_child();
    dh_exit_reset_in_child();
    dh_output_reset_in_child();
    dh_unlock_if(forking.heap_locked);
    if (forking.streams_locked)
        _IO_list_resetlock();
    errno = saved;
}

__attribute__((constructor)) void dh_start(void)
{
    static char *none[] = {NULL};
    if (dh_process.started)
        return;
    int saved = errno;
    dh_process = (struct dh_process){.started = true, .arguments = none, .environment = none};
    dh_job_run(&dh_lasting_job, copy_arguments, NULL);
    find_role();
    read_options();
    dh_output_init();
    load_suppressions();
    learn_about_libc();
    dh_modules_init();
    dh_stacks_init();
    dh_threads_init();
    dh_quarantine_init();
    dh_bypass_init();
    dh_events_init();
    dh_exit_init();
    dh_faults_init();
    pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
    dh_attention &= ~(unsigned)DH_NOT_STARTED;
    _dbgheap_event(DH_STOP_NONE, 0);
    errno = saved;
}
