#include "runtime/process/exit.h"

#include "runtime/calls/foreign_malloc.h"
#include "runtime/calls/io_check.h"
#include "runtime/diagnostics/child_status.h"
#include "runtime/diagnostics/crt_dump.h"
#include "runtime/diagnostics/error_table.h"
#include "runtime/diagnostics/exit_checks.h"
#include "runtime/diagnostics/final_report.h"
#include "runtime/os/process.h"
#include "runtime/os/seccomp_eval.h"
#include "runtime/os/stop_the_world.h"

#include <sys/syscall.h>

int __cxa_atexit(void (*handler)(void *, int), void *argument, void *module);
int __cxa_at_quick_exit(void (*handler)(void *, int), void *module);

static _Noreturn void exit_now(int status)
{
    for (;;)
        dh_raw_syscall(SYS_exit_group, (const long[DH_SYSTEM_CALL_ARGUMENTS]){status});
}

/* A program that is merely linked keeps its status, as with Microsoft's heap, unless an option asks
 * otherwise. */
static int status_after(int status, int on_defect)
{
    return dh_policy.sets_exit_status && !dh_process.is_child && dh_settings.error_exitcode ? on_defect
                                                                                            : status;
}

static int finish(int status)
{
    if (dh_heap_descriptor.bypassed) {
        if (!dh_process.is_child || dh_settings.children)
            dh_foreign_malloc_explain();
        return status_after(status, DH_EXIT_USAGE);
    }
    enum dh_exit_result result = dh_run_exit_checks();
    if (result == DH_DEFECT)
        return status_after(status, (int)dh_settings.error_exitcode);
    /* A program must not fail because its own seccomp filter prevented the check. */
    return result == DH_CHECK_INCOMPLETE && !dh_is_sandboxed() ? status_after(status, DH_EXIT_USAGE) : status;
}

/* The child of a vfork shares our memory, and has nothing of its own to report. */
static bool begin_report(void)
{
    return dh_is_own_process() && dh_begin_exit_report();
}

/* This handler was registered first, so all destructors and other handlers have run. */
static void on_exit_call(void *flushes, int status)
{
    if (flushes && (_crtDbgFlag & _CRTDBG_LEAK_CHECK_DF) && dh_is_own_process()) {
        dh_crt_dump_client = NULL;
        dh_crt_dump_leaks((struct dh_call){__builtin_frame_address(0), "exit()"});
    }
    dh_child_report_if_daemon();
    if (!(dh_policy.checks_at_exit || dh_process.reports_exit) || !dh_is_own_process())
        return;
    if (flushes) {
        dh_check_stream(NULL, false, &(bool){false}, (struct dh_call){__builtin_frame_address(0), "exit"});
        fcloseall(); /* in glibc, the same flush that exit does last */
    }
    if (!begin_report())
        return;
    int final_status = finish(status);
    /* Stopped threads are not resumed, because they would see their system calls interrupted. */
    if (final_status != status || dh_world_is_stopped())
        exit_now(final_status);
}

void dh_exit_init(void)
{
    __cxa_atexit(on_exit_call, &dh_process, NULL);
    __cxa_at_quick_exit(on_exit_call, NULL);
}

void dh_exit_at_once(int status)
{
    if (dh_settings.exact && dh_is_own_process())
        dh_record_exact_gap(false);
    dh_child_report_if_daemon();
    bool has_report = dh_process.reports_exit || (dh_policy.checks_at_exit && dh_error_table_has_errors());
    exit_now(has_report && begin_report() ? finish(status) : status);
}
