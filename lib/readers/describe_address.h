/* Describes where a pointer is stored: in which variable, stack frame, register, mapping or block. */
#ifndef DH_READERS_DESCRIBE_ADDRESS_H
#define DH_READERS_DESCRIBE_ADDRESS_H

#include "inspect/graph.h"
#include "inspect/stack_traces.h"
#include "readers/elf_files.h"

enum dh_ptr_location_kind {
    DH_IN_GLOBAL,
    DH_IN_STACK,
    DH_IN_REGISTER,
    DH_IN_THREAD_LOCAL,
    DH_IN_MAPPING,
    DH_IN_BLOCK
};

/* What is unknown is NULL or 0. */
struct dh_ptr_location {
    enum dh_ptr_location_kind kind;
    const char *name; /* of the variable or register */
    uint64_t offset;  /* in the variable, block or mapping; for a nameless global, in its module */
    uint64_t size;    /* of the variable */
    const char *path; /* of the module or mapping */
    uint64_t thread;
    int frame_index; /* -1 if the frame was not found */
    struct dh_frame frame;
    struct dh_block block;
};

struct dh_ptr_location dh_locate_pointer(struct dh_target *target, struct dh_heap *heap,
                                         const struct dh_roots *roots, const struct dh_reference *reference);

/* The name of the C++ class that has this vtable pointer, or NULL. */
const char *dh_class_with_vtable(struct dh_target *target, const dh_mappings *mappings, uint64_t vtable);

#endif
