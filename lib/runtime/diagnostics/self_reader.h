/* Runs the engine (lib/inspect) on this process's own heap. */
#ifndef DH_DIAGNOSTICS_SELF_READER_H
#define DH_DIAGNOSTICS_SELF_READER_H

#include "base/text.h"
#include "inspect/suppressions.h"
#include "runtime/os/call.h"

extern struct dh_reader dh_self_reader;

/* Owns what is never freed: traces, recorded errors and suppressions. Use it only under the lock. */
extern struct dh_arena dh_permanent_arena;
extern struct dh_suppressions dh_self_suppressions;
struct dh_trace_cache *dh_self_traces(void);

/* The two ways to run engine code in this process. Both call `work` under the global lock, on an alternate
 * stack, and keep errno. If it fails, they log the reason and return false. `arena` owns what `work`
 * allocates; with NULL, that is freed on return. Threads that `work` stops stay stopped until
 * dh_resume_the_world. */
bool dh_with_heap(struct dh_arena *arena, void (*work)(struct dh_heap *heap, void *argument), void *argument);
bool dh_run_locked(struct dh_arena *arena, void (*work)(void *argument), void *argument);

/* Checks the blocks from that number on. It may run on every heap call, so it stays on the caller's stack,
 * which saves two system calls. */
bool dh_heap_is_damaged(uint64_t first_number);

/* Appends the stack of a call to `text`. The caller needs no dh_try. */
void dh_write_own_stack(struct dh_text *text, dh_frame_ptr frame);
void dh_log_own_stack(dh_frame_ptr frame);

#endif
