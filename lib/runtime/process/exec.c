#include "runtime/process/exec.h"

#include "base/executable.h"
#include "runtime/diagnostics/child_status.h"
#include "runtime/diagnostics/damage.h"
#include "runtime/diagnostics/error_table.h"
#include "runtime/diagnostics/final_report.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/process.h"
#include "runtime/os/signal_masks.h"
#include "runtime/process/exec_state.h"
#include "runtime/signals/dispositions.h"

#include <limits.h>

static bool has_our_preload(char *const *environment)
{
    for (; environment && *environment; environment++)
        if (dh_is_our_preload(*environment))
            return true;
    return false;
}

static void before_replacing_process(const char *path, const char *obstacle)
{
    if (dh_process.reports_exit)
        dh_report_all_damage((struct dh_call){NULL, "the check before exec"}, true);
    if (!obstacle && !dh_exec_state_save())
        obstacle = "dbgheap has no descriptor to pass on what it has found";
    if (obstacle && (dh_process.reports_exit || dh_error_table_has_errors()))
        dh_run_report(&(struct dh_report_options){
            .is_final = true, .unchecked = &(struct dh_unchecked){DH_UNCHECKED_EXEC, path, obstacle, 0}});
}

__attribute__((noinline)) static void note_unchecked_program(const struct dh_exec_args *exec_args)
{
    char path[PATH_MAX];
    bool is_denied = false;
    if (!dh_search_program(path, exec_args->program, exec_args->is_searched ? getenv("PATH") : ".",
                           &is_denied))
        return;
    const char *obstacle = dh_why_not_preloadable(path);
    if (!obstacle && !has_our_preload(exec_args->environment))
        obstacle = "its environment lacks dbgheap's LD_PRELOAD";
    bool replaces_us = exec_args->replaces && dh_is_own_process();
    if (obstacle && (!replaces_us || dh_process.is_child))
        dh_child_report_unchecked(path, obstacle);
    if (replaces_us)
        before_replacing_process(path, obstacle);
}

/* exec resets handlers but keeps SIG_IGN, so only ignored fault signals need their real action. */
static void each_ignored_fault(void (*visit)(int signal))
{
    for (int signal = 1; signal < NSIG; signal++)
        if ((DH_FAULT_SIGNALS & DH_SIGNAL_BIT(signal)) && dh_user_action(signal).sa_handler == SIG_IGN)
            visit(signal);
}

void dh_before_exec(struct dh_exec_args *exec_args)
{
    int saved = errno;
    if (exec_args->program && dh_policy.follows_exec && !dh_heap_descriptor.bypassed)
        note_unchecked_program(exec_args);
    if (dh_process.handlers_installed) {
        each_ignored_fault(dh_restore_user_action);
        exec_args->real_mask = dh_change_mask(SIG_BLOCK, 0);
        dh_change_mask(SIG_SETMASK, dh_user_mask(exec_args->real_mask));
    }
    errno = saved;
}

void dh_after_exec(const struct dh_exec_args *exec_args)
{
    int saved = errno;
    if (dh_process.handlers_installed) {
        each_ignored_fault(dh_wrap_action);
        dh_change_mask(SIG_SETMASK, exec_args->real_mask);
    }
    if (exec_args->replaces && dh_is_own_process())
        dh_exec_state_discard();
    errno = saved;
}
