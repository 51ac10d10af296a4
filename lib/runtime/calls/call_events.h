/* The work before and after each heap call on the slow path: blame, the peak, debugger breaks, and the
 * periodic heap check that _crtDbgFlag can request. */
#ifndef DH_CALLS_CALL_EVENTS_H
#define DH_CALLS_CALL_EVENTS_H

#include "runtime/os/call.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/process.h"

/* `data` is the block that the call frees or resizes, or NULL. */
void dh_before_heap_call(const void *data, bool is_resize, struct dh_call call);
void dh_after_heap_call(void);

/* True unless a hook, CRT flag, option, debugger request, ignore scope or internal allocation is active. */
DH_INLINE bool dh_can_use_fast_path(void)
{
    unsigned flags =
        (unsigned)(_crtDbgFlag & ~(_CRTDBG_LEAK_CHECK_DF | _CRTDBG_CHECK_CRT_DF)) ^ _CRTDBG_ALLOC_MEM_DF;
    return (flags | dh_slow_path_flags | dh_tls.slow_path_depths | dh_heap_descriptor.requests.any) == 0;
}

/* Checks the whole heap if this call completes a period. */
void dh_count_heap_call(struct dh_call call);
void dh_restart_check_period(void);

#endif
