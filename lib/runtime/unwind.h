/* Walks a stack with cached rules, so that code without frame pointers costs little. It takes no lock of the
 * loader's or of libgcc's, and stops at code that has no unwind tables. */
#ifndef DH_RUNTIME_UNWIND_H
#define DH_RUNTIME_UNWIND_H

#include "runtime/runtime.h"

#include <ucontext.h>

/* A stack word that a walk depended on: its value, above its distance in words from the starting frame. */
enum { DH_PROOF_VALUE_SHIFT = 16 };

struct dh_walk {
    size_t limit; /* the only input */
    size_t count;
    bool truncated;
    size_t proof_count; /* 0 if the walk cannot be vouched for by its proofs */
    uint64_t frames[DH_MAX_FRAMES];
    uint64_t proofs[2 * DH_MAX_FRAMES];
};

/* From the caller of the function that owns `frame`. Frames of dbgheap's own are left out. */
void dh_unwind(dh_frame frame, struct dh_walk *walk);

/* From where a signal struck, on a stack that may be damaged. */
void dh_unwind_interrupted(const ucontext_t *context, struct dh_walk *walk);

/* Whether a return address lies in libc, the loader or the C++ library. */
bool dh_is_library_code(uint64_t address);

/* Drops all rules. */
void dh_unwind_forget(void);

#endif
