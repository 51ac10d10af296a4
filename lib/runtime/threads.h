/* The threads' registers, for a leak scan from inside. It uses a signal rather than ptrace, so it works under
 * a debugger. The caller holds the lock. */
#ifndef DH_RUNTIME_THREADS_H
#define DH_RUNTIME_THREADS_H

#include "inspect/target.h"

void dh_threads_init(void);

/* Implements dh_target.list_threads. This thread is given as it was when it called exit, or dbgheap. A thread
 * that does not answer is left out, and its whole stack then counts as a root. */
void dh_pause_threads(struct dh_target *target, struct dh_job *job, dh_threads *threads);

bool dh_threads_are_paused(void);
void dh_resume_threads(void);

#endif
