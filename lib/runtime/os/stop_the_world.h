/* Stops the other threads and collects their registers, for a leak scan inside the process. It uses a signal
 * rather than ptrace, so it works under a debugger. The caller holds the lock. */
#ifndef DH_OS_STOP_THE_WORLD_H
#define DH_OS_STOP_THE_WORLD_H

#include "inspect/reader.h"

void dh_stop_the_world_init(void);

/* Implements dh_reader.list_threads. This thread is listed as it was when it called exit or dbgheap. A thread
 * that does not stop in time is left out, and its whole stack then counts as a root. */
void dh_stop_the_world(struct dh_reader *reader, struct dh_arena *arena, dh_threads *threads);

/* How many were left out the last time. */
size_t dh_unstopped_threads(void);

bool dh_world_is_stopped(void);
void dh_resume_the_world(void);

#endif
