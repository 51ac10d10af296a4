/* Tells the user's frames from those of the C and C++ libraries. Reports, the runtime and the debugger
 * scripts all ask here. */
#ifndef DH_INSPECT_FRAMES_H
#define DH_INSPECT_FRAMES_H

#include "inspect/stack_traces.h"

/* From DH_MODULE_LIBC on, a module is part of the C or C++ implementation, and what it allocates may be for
 * its own use. */
enum dh_module_kind { DH_MODULE_USER, DH_MODULE_OWN, DH_MODULE_LIBC, DH_MODULE_CXX, DH_MODULE_LOADER };
/* Never DH_MODULE_OWN, which is dbgheap's runtime. Only that can tell, by its address. */
enum dh_module_kind dh_module_kind_of(const char *path);

/* Whether it is part of the C or C++ implementation. `module` may be NULL. */
bool dh_is_library_module(const struct dh_module_view *module);

/* Whether it is in the C or C++ library, or in one of their headers. */
bool dh_is_library_frame(const struct dh_frame *frame);

/* Whether it is inside GoogleTest, Catch, doctest or Boost.Test. */
bool dh_is_framework_frame(const struct dh_frame *frame);

/* The innermost frame that is not a library frame, or NULL. */
const struct dh_frame *dh_user_frame(const struct dh_stack_trace *trace);

/* The frame to show as a block's allocation site: the innermost user frame that is not an allocator wrapper
 * such as xmalloc. NULL for an empty stack. */
const struct dh_frame *dh_allocation_frame(const struct dh_stack_trace *trace);

/* Whether `text` is in a function, file:line or module of the stack. */
bool dh_stack_mentions(struct dh_arena *arena, const struct dh_stack_trace *trace, const char *text);

/* A hash of the stack that is the same in every run, wherever the modules are loaded. Never 0. */
uint64_t dh_trace_signature(const struct dh_stack_trace *trace);

#endif
