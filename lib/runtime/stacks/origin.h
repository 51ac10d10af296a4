/* Tells what libc, the loader and the C++ library allocate for themselves from what they hand to the caller.
 */
#ifndef DH_STACKS_ORIGIN_H
#define DH_STACKS_ORIGIN_H

#include "runtime/stacks/modules.h"

/* The verdict never depends on more frames than this, so it is the same with any `stacks` option. */
enum { DH_ORIGIN_FRAMES = 8 };

/* The caller holds the lock. */
enum dh_origin dh_classify_origin(const uint64_t *frames, size_t count);

/* Whether the string, with its terminator, is in the module's read-only data. */
bool dh_module_contains(const struct dh_rt_module *module, const char *text);

/* A C++ library that is linked in statically, or bound to directly, has operators that call malloc and free.
 */
bool dh_module_has_own_operators(uint32_t index);

#endif
