/* The stack frames of a stopped target, and the local variables in them. Each is found once for a target. */
#ifndef DH_READERS_LOCALS_H
#define DH_READERS_LOCALS_H

#include "inspect/stack_traces.h"
#include "readers/types.h"

struct dh_stack_frame {
    uint64_t thread;
    int index;   /* 0 is the innermost; an inlined function has no frame of its own */
    uint64_t pc; /* inside the call, for a frame that has made one */
    uint64_t sp;
    uint64_t fp;
    uint64_t cfa; /* the caller's stack pointer; 0 in the outermost frame */
};

/* A variable or parameter of the user's code that is in memory, in scope and declared already. */
struct dh_local {
    const char *name;
    uint64_t address;
    struct dh_type_info *type_info; /* it has a size */
    const struct dh_stack_frame *stack_frame;
    const struct dh_frame *function;
};

typedef DH_ARRAY(struct dh_local) dh_locals;

/* Thread by thread, outermost first. They come from the outermost DH_LOCAL_FRAMES_MAX frames of the user's
 * code in each thread. */
enum { DH_LOCAL_FRAMES_MAX = 256 };
const dh_locals *dh_locals_of(struct dh_target *target);

/* These return NULL if there is none. */
const struct dh_local *dh_local_at(struct dh_target *target, uint64_t address);
const struct dh_stack_frame *dh_stack_frame_at(struct dh_target *target, uint64_t thread, uint64_t address);

#endif
