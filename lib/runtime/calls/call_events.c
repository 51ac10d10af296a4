#include "runtime/calls/call_events.h"

#include "runtime/blame/plan.h"
#include "runtime/calls/triggers.h"
#include "runtime/diagnostics/crt_pipeline.h"
#include "runtime/diagnostics/damage.h"
#include "runtime/diagnostics/peak.h"
#include "runtime/os/lock.h"
#include "runtime/stacks/unwind.h"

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
    if (dh_policy.obeys_on_error)
        dh_report_and_repair(NULL, (struct dh_call){call.frame, "a periodic check"});
    else if (!dh_crt_check_memory((struct dh_call){call.frame, "a periodic check"}))
        dh_crt_reportf(_CRT_ASSERT, call, "_CrtCheckMemory()");
    dh_tls.in_check = NULL;
}

void dh_before_heap_call(const void *data, bool is_resize, struct dh_call call)
{
    int saved = errno;
    if (dh_settings.plan && !dh_tls.internal_depth)
        dh_plan_before_call(data, is_resize, call.frame);
    if (dh_settings.peak)
        dh_note_heap_size();
    if (dh_heap_descriptor.requests.any && data)
        dh_break_if_freed(data, call);
    errno = saved;
    dh_count_heap_call(call);
}

void dh_after_heap_call(void)
{
    int saved = errno;
    if (dh_settings.plan && !dh_tls.internal_depth)
        dh_plan_after_call();
    errno = saved;
}
