#include "runtime/process/threads.h"

#include "runtime/calls/free_slow.h"
#include "runtime/calls/malloc_slow.h"
#include "runtime/os/process.h"
#include "runtime/signals/faults.h"

struct dh_thread_start *dh_prepare_thread(dh_thread_routine routine, void *argument, struct dh_call call)
{
    struct dh_thread_start *start = NULL;
    dh_tls.internal_depth++;
    start = dh_malloc_slow(&(struct dh_alloc_args){.size = sizeof *start, .block_type = _CRT_BLOCK}, call);
    dh_tls.internal_depth--;
    if (start)
        *start = (struct dh_thread_start){routine, argument, dh_new_thread_id(), dh_tls.blocked_faults};
    return start;
}

void dh_discard_thread_start(struct dh_thread_start *start, struct dh_call call)
{
    dh_tls.internal_depth++;
    dh_free_slow(start, (struct dh_dealloc_info){DH_MALLOC, _UNKNOWN_BLOCK, .size = DH_ANY_SIZE}, call);
    dh_tls.internal_depth--;
}

dh_thread_routine dh_begin_thread(struct dh_thread_start *start)
{
    struct dh_thread_start copy = *start;
    dh_tls.id = copy.id;
    dh_tls.blocked_faults = copy.blocked_faults;
    dh_thread_init();
    dh_discard_thread_start(start, (struct dh_call){__builtin_frame_address(0), "a new thread"});
    return copy.routine;
}
