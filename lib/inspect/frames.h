/* Which frames of a resolved stack are the user's. */
#ifndef DH_INSPECT_FRAMES_H
#define DH_INSPECT_FRAMES_H

#include "inspect/stack_traces.h"

bool dh_is_library_module(const struct dh_module_view *module);

/* Whether it is in the C or C++ library, or in one of their headers. */
bool dh_is_library_frame(const struct dh_frame *frame);

/* Whether it is a test framework's own. */
bool dh_is_framework_frame(const struct dh_frame *frame);

/* The innermost frame that is no library's, or NULL. */
const struct dh_frame *dh_user_frame(const struct dh_stack_trace *trace);

/* The one frame that labels a block: the user's, past wrappers such as xmalloc. NULL for an empty stack. */
const struct dh_frame *dh_allocation_frame(const struct dh_stack_trace *trace);

/* Whether `text` is in a function, file:line or module of the stack. */
bool dh_stack_mentions(struct dh_arena *arena, const struct dh_stack_trace *trace, const char *text);

#endif
