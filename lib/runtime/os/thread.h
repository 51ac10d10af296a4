/* What the runtime keeps for each thread. */
#ifndef DH_OS_THREAD_H
#define DH_OS_THREAD_H

#include "base/basics.h"
#include "format/layout.h"

struct dh_tls {
    uint32_t id; /* from 1, in the order in which the threads were started, once this one has needed it */
    bool is_initialized; /* it has an id, and is ready for our signals */
    bool is_on_alt_stack;
    bool locked_outside_heap_call; /* it has the lock, but is not inside a heap call */
    bool faults_muted;             /* see buffers.h */
    uint64_t blocked_faults;       /* see signal_masks.h */
    uint64_t deferred_signals;     /* blocked until the lock is released */
    const void *interrupted;       /* the context of the signal that asks for the final report */
    struct dh_alt_stack *signal_stack;
    struct dh_thread_heap_state *locked_heap; /* see lock.h */
    void *thread_heap;                        /* lanes.h's */
    void *unwind_cache;                       /* capture.c's */
    union {
        uint32_t slow_path_depths;
        struct {
            uint16_t internal_depth; /* libc is allocating on our behalf */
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
