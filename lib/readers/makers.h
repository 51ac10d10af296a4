/* What the innermost frames of an allocation stack say about the type of its blocks. */
#ifndef DH_READERS_MAKERS_H
#define DH_READERS_MAKERS_H

#include "inspect/stack_traces.h"
#include "readers/shapes.h"

struct dh_made {
    struct dh_shape *shape; /* NULL if they say nothing */
    bool is_array;
};

/* From a standard container's allocator, make_unique, make_shared, or a function that makes strings. */
struct dh_made dh_made_at(struct dh_source *source, const struct dh_stack_trace *trace);

#endif
