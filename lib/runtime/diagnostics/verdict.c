#include "runtime/diagnostics/verdict.h"

#include "runtime/diagnostics/child_status.h"
#include "runtime/diagnostics/damage.h"
#include "runtime/diagnostics/final_report.h"
#include "runtime/diagnostics/lsan_hooks.h"
#include "runtime/os/lock.h"
#include "runtime/os/process.h"

enum dh_exit_result dh_run_exit_checks(void)
{
    dh_report_all_damage((struct dh_call){NULL, "the check at exit"},
                         dh_lock_is_mine() || !dh_policy.logs_errors || dh_tls.interrupted);

    struct dh_report_options options = {.scans = dh_process.reports_exit && dh_policy.scans_at_exit &&
                                                 !dh_process.has_checked_leaks &&
                                                 dh_lsan_leak_check_enabled(),
                                        .is_final = true};
    bool done = dh_run_report(&options);
    if (options.found_defect)
        dh_child_report_defect();
    return options.found_defect ? DH_DEFECT : done ? DH_NO_DEFECT : DH_CHECK_INCOMPLETE;
}
