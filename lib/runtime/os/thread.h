/* What the runtime keeps for each thread. */
#ifndef DH_OS_THREAD_H
#define DH_OS_THREAD_H

#include "base/basics.h"
#include "format/layout.h"

struct dh_tls {
    uint32_t id;         /* from 1, in order of thread creation; 0 until first needed */
    bool is_initialized; /* it has an id, and is ready for our signals */
    bool is_on_alt_stack;
    bool locked_outside_heap_call; /* it holds the lock, but the heap is consistent */
    bool faults_muted;             /* see dh_mute_faults */
    uint64_t blocked_faults;       /* see signal_masks.h */
    uint64_t deferred_signals;     /* blocked until the lock is released */
    const void *interrupted;       /* the signal context that a leak scan uses for this thread */
    struct dh_alt_stack *signal_stack;
    struct dh_thread_heap_state *locked_heap; /* the thread heap that it holds or is locking */
    void *thread_heap;                        /* struct dh_thread_heap, or NULL */
    void *unwind_cache;                       /* see capture.c */
    /* The fast path tests both counters with one load. */
    union {
        uint32_t slow_path_depths;
        struct {
            uint16_t internal_depth; /* allocations are dbgheap's own while this is not 0 */
            uint16_t ignore_depth;
        };
    };
    bool new_has_failed;                                                  /* see new.c */
    const void *in_alloc_hook, *in_report_hook, *in_check, *in_assertion; /* see reentry.h */
};
/* Initial-exec, since the other models allocate. */
extern _Thread_local struct dh_tls dh_tls __attribute__((tls_model("initial-exec")));

uint32_t dh_new_thread_id(void);

DH_INLINE uint32_t dh_thread_id(void)
{
    return DH_LIKELY(dh_tls.id) ? dh_tls.id : (dh_tls.id = dh_new_thread_id());
}

#endif
