/* Threads that the program starts. */
#ifndef DH_PROCESS_THREADS_H
#define DH_PROCESS_THREADS_H

#include "runtime/os/call.h"

#include <pthread.h>

typedef void *(*dh_thread_routine)(void *argument);

struct dh_thread_start {
    dh_thread_routine routine;
    void *argument;
    uint32_t id;
    uint64_t blocked_faults;
};

/* Allocates what a new thread needs from its parent, or returns NULL. It is a heap block, so that the leak
 * scan sees `argument` until the thread runs. */
struct dh_thread_start *dh_prepare_thread(dh_thread_routine routine, void *argument, struct dh_call call);
void dh_discard_thread_start(struct dh_thread_start *start, struct dh_call call);

/* In the new thread, before the program's routine. It discards `start`, and returns that routine. */
dh_thread_routine dh_begin_thread(struct dh_thread_start *start);

#endif
