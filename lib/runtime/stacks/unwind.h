/* The stack unwinder. It caches a rule for each return address, so code without frame pointers is cheap to
 * unwind. It takes no lock of the loader or libgcc, and stops at code without unwind tables. */
#ifndef DH_STACKS_UNWIND_H
#define DH_STACKS_UNWIND_H

#include "format/layout.h"
#include "runtime/os/call.h"

#include <ucontext.h>

/* Stack words that the unwinder read, with their offsets in words from the starting frame. See capture.c. */
enum { DH_CHECK_GROUP = 4 };
struct dh_stack_checks {
    uint16_t offsets[DH_CHECK_GROUP];
    uint64_t values[DH_CHECK_GROUP];
};

struct dh_walk {
    size_t limit;     /* input: the most frames to record */
    size_t max_limit; /* input: frames of unoptimised C++ raise `limit` up to this */
    size_t count;
    bool truncated;
    size_t check_groups; /* 0 if the result cannot be cached */
    uint64_t frames[DH_MAX_FRAMES];
    struct dh_stack_checks checks[2 * DH_MAX_FRAMES / DH_CHECK_GROUP];
};

/* Starts at the caller of the function that owns `frame`. dbgheap's own frames are left out. */
void dh_unwind(dh_frame_ptr frame, struct dh_walk *walk);

/* Starts at the instruction that a signal interrupted. The stack may be damaged. */
void dh_unwind_interrupted(const ucontext_t *context, struct dh_walk *walk);

/* Moves a context out to the first frame whose return address is stored at `address` or above, and returns
 * where. That is 0 if the stack ends first. */
uint64_t dh_unwind_to(ucontext_t *context, uint64_t address);

/* Whether a return address lies in libc, the loader or the C++ library. */
bool dh_is_library_code(uint64_t address);

/* Detects dlclose: the loader frees a module's link map when it unloads it. The caller holds the lock. */
void dh_unwind_on_free(const void *data);

/* Detects a call from inside one of the program's hooks. A plain flag would stay set if the hook throws or
 * calls longjmp. So the caller stores the address of a local variable in a thread-local marker before the
 * hook, and NULL after it. This returns whether the frame that set `marker` is still on the stack, below the
 * program's code. */
bool dh_is_reentered(const void *marker);

/* A function that GDB calls returns to the stack. */
DH_INLINE bool dh_is_gdb_call(dh_frame_ptr frame)
{
    return DH_RETURN_ADDRESS(frame) - (uint64_t)frame < DH_PAGE;
}

/* Whether the user called this function from the prompt of GDB or LLDB. `frame` may be NULL. */
bool dh_is_debugger_call(dh_frame_ptr frame);

#endif
