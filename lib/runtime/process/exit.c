#include "runtime/process/exit.h"

#include "runtime/calls/bypass.h"
#include "runtime/os/lock.h"
#include "runtime/os/pause.h"
#include "runtime/os/process.h"
#include "runtime/reporting/crt_dump.h"
#include "runtime/reporting/damage.h"
#include "runtime/reporting/final_report.h"
#include "runtime/reporting/ledger.h"

#include <sys/syscall.h>

int __cxa_atexit(void (*handler)(void *, int), void *argument, void *module);
int __cxa_at_quick_exit(void (*handler)(void *, int), void *module);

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
    if (dh_published.bypassed) {
        if (!dh_process.is_child || dh_settings.children)
            dh_bypass_explain();
        return status_after(status, DH_EXIT_USAGE);
    }
    dh_report_all_damage((struct dh_call){NULL, "the check at exit"},
                         dh_lock_is_mine() || !dh_process.preloaded);
    bool wants_leaks = dh_process.preloaded || dh_option_was_given(&dh_settings, "leaks") ||
                       dh_settings.json || dh_settings.xml_file || dh_settings.html;
    struct dh_ending ending = {.scans = dh_process.reports_exit && wants_leaks &&
                                        dh_settings.leaks != DH_LEAKS_NONE,
                               .is_final = true};
    bool done = dh_run_report(&ending);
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
        dh_crt_dump_client = NULL;
        dh_crt_dump_leaks((struct dh_call){__builtin_frame_address(0), "exit()"});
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
    __cxa_atexit(on_exit_call, &dh_process, NULL);
    __cxa_at_quick_exit(on_exit_call, NULL);
}

void dh_exit_at_once(int status)
{
    struct dh_report so_far;
    dh_ledger_fill_in(&so_far);
    bool has_report = dh_process.reports_exit || (dh_process.preloaded && so_far.errors.count);
    leave(has_report && is_due() ? finish(status) : status);
}
