/* What the innermost frames of an allocation stack say about the type of its blocks. */
#ifndef DH_READERS_ALLOCATOR_TYPES_H
#define DH_READERS_ALLOCATOR_TYPES_H

#include "inspect/stack_traces.h"
#include "readers/types.h"

struct dh_allocated_type {
    struct dh_type_info *type_info; /* NULL if they say nothing */
    bool is_array;
};

/* Recognises a standard container's allocator, make_unique, make_shared, and the functions that allocate
 * strings. */
struct dh_allocated_type dh_type_from_stack(struct dh_target *target, const struct dh_stack_trace *trace);

#endif
