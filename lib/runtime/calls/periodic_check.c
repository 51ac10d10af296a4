#include "runtime/calls/periodic_check.h"

#include "options/options.h"
#include "runtime/diagnostics/crt_pipeline.h"
#include "runtime/diagnostics/damage.h"
#include "runtime/os/lock.h"
#include "runtime/os/process.h"
#include "runtime/stacks/reentry.h"

static unsigned calls_since_check;

void dh_restart_check_period(void)
{
    __atomic_store_n(&calls_since_check, 0, __ATOMIC_RELAXED);
}

void dh_count_heap_call(struct dh_call call)
{
    unsigned flags = (unsigned)_crtDbgFlag;
    unsigned period = flags & _CRTDBG_CHECK_ALWAYS_DF ? 1 : flags >> 16;
    if (DH_LIKELY(!period) || !(flags & _CRTDBG_ALLOC_MEM_DF) || dh_tls.internal_depth ||
        dh_is_reentered(dh_tls.in_check) ||
        __atomic_add_fetch(&calls_since_check, 1, __ATOMIC_RELAXED) < period)
        return;
    dh_restart_check_period();
    if (dh_lock_is_mine())
        return;
    dh_tls.in_check = &call;
    if (dh_process.preloaded || dh_option_was_given(&dh_settings, "on-error"))
        dh_report_and_repair_all((struct dh_call){call.frame, "a periodic check"});
    else if (!dh_crt_check_memory((struct dh_call){call.frame, "a periodic check"}))
        dh_crt_reportf(_CRT_ASSERT, call, "_CrtCheckMemory()");
    dh_tls.in_check = NULL;
}
