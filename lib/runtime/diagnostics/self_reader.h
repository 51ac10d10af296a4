/* The engine at work on the heap of this very process. */
#ifndef DH_DIAGNOSTICS_SELF_READER_H
#define DH_DIAGNOSTICS_SELF_READER_H

#include "base/text.h"
#include "inspect/suppressions.h"
#include "runtime/os/call.h"

extern struct dh_reader dh_self_reader;

/* Owns what is kept for good: traces, recorded errors, suppressions. Use it only under the lock. */
extern struct dh_arena dh_permanent_arena;
extern struct dh_suppressions dh_self_suppressions;
struct dh_trace_cache *dh_self_traces(void);

/* Runs `work` on the heap, under the lock and on a spare stack, with memory from `arena`, and keeps errno. If
 * it fails, the log says why and this returns false. Threads that it paused stay so until
 * dh_resume_the_world.
 */
bool dh_with_heap(struct dh_arena *arena, void (*work)(struct dh_heap *heap, void *argument), void *argument);

/* The same on the caller's own stack, which saves two system calls. It is for a mere check. */
bool dh_with_heap_on_this_stack(struct dh_arena *arena, void (*work)(struct dh_heap *heap, void *argument),
                                void *argument);

/* As dh_with_heap, for work that needs the lock and the traces, but not the heap. */
bool dh_run_locked(struct dh_arena *arena, void (*work)(void *argument), void *argument);

/* Adds the stack of a call to `text`, whose arena need not be running. */
void dh_write_own_stack(struct dh_text *text, dh_frame_ptr frame);
void dh_log_own_stack(dh_frame_ptr frame);

#endif
