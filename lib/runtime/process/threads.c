#include "runtime/process/threads.h"

#include "runtime/calls/allocate.h"
#include "runtime/calls/release.h"
#include "runtime/os/thread.h"
#include "runtime/traps/faults.h"

struct dh_thread_start *dh_prepare_thread(dh_thread_routine routine, void *argument, struct dh_call call)
{
    struct dh_thread_start *start = NULL;
    dh_tls.private_depth++;
    start = dh_allocate(&(struct dh_alloc_args){.size = sizeof *start, .use = _CRT_BLOCK}, call);
    dh_tls.private_depth--;
    if (start)
        *start = (struct dh_thread_start){routine, argument, dh_new_thread_id(), dh_tls.blocked_faults};
    return start;
}

void dh_discard_thread_start(struct dh_thread_start *start, struct dh_call call)
{
    dh_tls.private_depth++;
    dh_release(start, (struct dh_claim){DH_MALLOC, _UNKNOWN_BLOCK, DH_ANY_SIZE, 0}, call);
    dh_tls.private_depth--;
}

dh_thread_routine dh_begin_thread(struct dh_thread_start *start)
{
    struct dh_thread_start copy = *start;
    dh_tls.id = copy.id;
    dh_tls.blocked_faults = copy.blocked_faults;
    dh_adopt_thread();
    dh_discard_thread_start(start, (struct dh_call){__builtin_frame_address(0), "a new thread"});
    return copy.routine;
}
