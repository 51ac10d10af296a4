/* Walks a stack with cached rules, so that code without frame pointers costs little. It takes no lock of the
 * loader's or of libgcc's, and stops at code that has no unwind tables. */
#ifndef DH_STACKS_UNWIND_H
#define DH_STACKS_UNWIND_H

#include "format/layout.h"
#include "runtime/os/call.h"

#include <ucontext.h>

/* Stack words that a walk depended on, with their distances in words from the starting frame. */
enum { DH_CHECK_GROUP = 4 };
struct dh_stack_checks {
    uint16_t offsets[DH_CHECK_GROUP];
    uint64_t values[DH_CHECK_GROUP];
};

struct dh_walk {
    size_t
        limit; /* these two are the input; the frames of unoptimised C++ raise the first up to the second */
    size_t max_limit;
    size_t count;
    bool truncated;
    size_t check_groups; /* 0 if the walk cannot be vouched for by its proofs */
    uint64_t frames[DH_MAX_FRAMES];
    struct dh_stack_checks checks[2 * DH_MAX_FRAMES / DH_CHECK_GROUP];
};

/* From the caller of the function that owns `frame`. Frames of dbgheap's own are left out. */
void dh_unwind(dh_frame_ptr frame, struct dh_walk *walk);

/* From where a signal struck, on a stack that may be damaged. */
void dh_unwind_interrupted(const ucontext_t *context, struct dh_walk *walk);

/* Whether a return address lies in libc, the loader or the C++ library. */
bool dh_is_library_code(uint64_t address);

/* The loader frees a module's link map when it closes it; that is how we hear of it. The caller holds the
 * lock. */
void dh_unwind_on_free(const void *data);

#endif
