#include "runtime/calls/call_events.h"

#include "runtime/blame/plan.h"
#include "runtime/calls/breaks.h"
#include "runtime/calls/periodic_check.h"
#include "runtime/diagnostics/peak.h"
#include "runtime/os/process.h"
#include "runtime/os/thread.h"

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
