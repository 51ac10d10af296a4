/* What the two followers of blame, leak_tracker.h and uninit.h, are told about the program. plan.c calls them
 * with the lock held, and never for what the runtime itself does inside a heap call. */
#ifndef DH_BLAME_EVENTS_H
#define DH_BLAME_EVENTS_H

#include "options/plan.h"
#include "runtime/heap/blocks.h"
#include "runtime/heap/lookup.h"
#include "translator/tracing.h"

struct dh_follower {
    /* Returns whether tracing is needed from now on. */
    bool (*on_alloc)(const struct dh_alloc_context *alloc, uint64_t number, char *data);
    /* The program frees `block`, or realloc moves the first `kept` bytes of it to `moved_to`. */
    void (*on_free)(struct dh_extent block, uint64_t moved_to, uint64_t kept, dh_frame_ptr frame);
    dh_trace_listener on_trace;
};

DH_INLINE bool dh_is_in(struct dh_extent block, uint64_t address)
{
    return address - block.data < dh_max(block.size, 1);
}

/* Whether it is on the stack that the context runs on. That may be a block. */
bool dh_is_on_stack(uint64_t address, const ucontext_t *context);

#endif
