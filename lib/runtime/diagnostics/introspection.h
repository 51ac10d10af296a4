/* The engine at work on the heap of this very process. */
#ifndef DH_DIAGNOSTICS_INTROSPECTION_H
#define DH_DIAGNOSTICS_INTROSPECTION_H

#include "base/text.h"
#include "inspect/suppressions.h"
#include "runtime/os/call.h"

extern struct dh_reader dh_own_reader;

/* Owns what is kept for good: traces, recorded errors, suppressions. Use it only under the lock. */
extern struct dh_arena dh_lasting_arena;
extern struct dh_suppressions dh_own_suppressions;
struct dh_trace_cache *dh_own_traces(void);

/* Runs `work` on the heap, under the lock and on a spare stack, with memory from `arena`, and keeps errno. If
 * it fails, the log says why and this returns false. Threads that it paused stay so until
 * dh_resume_the_world.
 */
bool dh_inspect(struct dh_arena *arena, void (*work)(struct dh_heap *heap, void *argument), void *argument);

/* The same on the caller's own stack, which saves two system calls. It is for a mere check. */
bool dh_glance(struct dh_arena *arena, void (*work)(struct dh_heap *heap, void *argument), void *argument);

/* As dh_inspect, for work that needs the lock and the traces, but not the heap. */
bool dh_run_locked(struct dh_arena *arena, void (*work)(void *argument), void *argument);

/* Adds the stack of a call to `text`, whose arena need not be running. */
void dh_write_own_stack(struct dh_text *text, dh_frame_ptr frame);
void dh_log_own_stack(dh_frame_ptr frame);

#endif
