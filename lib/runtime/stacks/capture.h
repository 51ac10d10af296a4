/* Captures the stack of a heap call, and returns its id in the depot. The caller must not hold the lock. */
#ifndef DH_STACKS_CAPTURE_H
#define DH_STACKS_CAPTURE_H

#include "runtime/os/process.h"
#include "runtime/stacks/depot.h"

void dh_stacks_init(void);
void dh_stacks_reset_in_child(void);

dh_stack_id dh_capture_stack(dh_frame_ptr frame);

/* A free needs no origin, so with stacks=0 it skips the unwinding. */
DH_INLINE dh_stack_id dh_capture_free_stack(dh_frame_ptr frame)
{
    return dh_settings.stacks ? dh_capture_stack(frame) : 0;
}

/* For an error report: at least 16 frames, whatever the `stacks` option says. */
uint32_t dh_stack_for_report(dh_frame_ptr frame);
uint32_t dh_stack_for_signal(const ucontext_t *context);

#endif
