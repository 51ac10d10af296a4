/* Whether a heap call has more to do than its own work. */
#ifndef DH_CALLS_ATTENTION_H
#define DH_CALLS_ATTENTION_H

#include "runtime/os/descriptor.h"
#include "runtime/os/process.h"
#include "runtime/os/thread.h"

#include <sys/single_threaded.h>

/* Reasons why heap calls cannot take the fast path. */
enum { DH_HAS_ALLOC_HOOK = 1, DH_HAS_TRIGGERS = 2, DH_FOREIGN_MALLOC = 4 };
extern unsigned dh_slow_path_flags DH_HIDDEN;

/* Whether nothing but the work itself is due: no hook, flag, option, debugger request or ignore scope. */
DH_INLINE bool dh_can_use_fast_path(void)
{
    unsigned flags =
        (unsigned)(_crtDbgFlag & ~(_CRTDBG_LEAK_CHECK_DF | _CRTDBG_CHECK_CRT_DF)) ^ _CRTDBG_ALLOC_MEM_DF;
    return (flags | dh_slow_path_flags | dh_tls.slow_path_depths | dh_heap_descriptor.requests.any) == 0;
}

DH_INLINE bool dh_uses_thread_heaps(void)
{
    return DH_UNLIKELY(!__libc_single_threaded) && dh_settings.parallel;
}

#endif
