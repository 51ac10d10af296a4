/* This process as a target of the engine. */
#ifndef DH_RUNTIME_SELF_H
#define DH_RUNTIME_SELF_H

#include "inspect/suppressions.h"
#include "report/text.h"
#include "runtime/runtime.h"

extern struct dh_target dh_self;

/* Owns what is kept for good: traces, recorded errors, suppressions. Use it only under the lock. */
extern struct dh_job dh_lasting_job;
extern struct dh_suppressions dh_own_suppressions;
struct dh_traces *dh_self_traces(void);

/* Runs `work` on the heap under the lock, with memory from `job`, and keeps errno. If it fails, the log says
 * why and this returns false. Threads that it paused stay so until dh_resume_threads. */
bool dh_inspect(struct dh_job *job, void (*work)(struct dh_heap *heap, void *argument), void *argument);

/* The same for work that needs the lock and the traces, but not the heap. */
bool dh_run_locked(struct dh_job *job, void (*work)(void *argument), void *argument);

/* Adds the stack of a call to `text`, whose job need not be running. */
void dh_write_own_stack(struct dh_text *text, dh_frame frame);

#endif
