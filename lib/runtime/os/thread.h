/* What the runtime keeps for each thread. */
#ifndef DH_OS_THREAD_H
#define DH_OS_THREAD_H

#include "base/basics.h"

struct dh_thread_state {
    uint32_t id; /* from 1, once the thread has needed one */
    union {
        uint32_t unusual;
        struct {
            uint16_t private_depth; /* libc is allocating on our behalf */
            uint16_t ignore_depth;
        };
    };
    bool new_has_failed;                                                  /* see new.c */
    const void *in_alloc_hook, *in_report_hook, *in_check, *in_assertion; /* see reentry.h */
};
/* Initial-exec, since the other models allocate. */
extern _Thread_local struct dh_thread_state dh_thread __attribute__((tls_model("initial-exec")));

uint32_t dh_assign_thread_id(void);

DH_INLINE uint32_t dh_thread_id(void)
{
    return DH_LIKELY(dh_thread.id) ? dh_thread.id : dh_assign_thread_id();
}

#endif
