/* Those that want to hear of every heap call that leaves the fast path. */
#ifndef DH_CALLS_CALL_EVENTS_H
#define DH_CALLS_CALL_EVENTS_H

#include "runtime/os/call.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/process.h"
#include "runtime/os/thread.h"

/* `data` is the block that the call frees or resizes, or NULL. */
void dh_before_heap_call(const void *data, bool is_resize, struct dh_call call);
void dh_after_heap_call(void);

/* Whether nothing but the work itself is due: no hook, flag, option, debugger request or ignore scope. */
DH_INLINE bool dh_can_use_fast_path(void)
{
    unsigned flags =
        (unsigned)(_crtDbgFlag & ~(_CRTDBG_LEAK_CHECK_DF | _CRTDBG_CHECK_CRT_DF)) ^ _CRTDBG_ALLOC_MEM_DF;
    return (flags | dh_slow_path_flags | dh_tls.slow_path_depths | dh_heap_descriptor.requests.any) == 0;
}

void dh_count_heap_call(struct dh_call call);
void dh_restart_check_period(void);

#endif
