/* A call from the program into the runtime. */
#ifndef DH_OS_CALL_H
#define DH_OS_CALL_H

#include "arch/arch.h"
#include "base/basics.h"

#include <errno.h>

/* The frame pointer of the exported function that the program called. Stack traces start there. That function
 * must still be on the stack, so the runtime is built without tail calls. */
typedef const uint64_t *dh_frame_ptr;

/* `name` is what reports call it, such as "free()". */
struct dh_call {
    dh_frame_ptr frame;
    const char *name;
};

DH_INLINE void *dh_fail_with_errno(int error)
{
    errno = error;
    return NULL;
}

#endif
