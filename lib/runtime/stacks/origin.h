/* Distinguishes what libc, the loader and the C++ library allocate for themselves from what they return to
 * the program. */
#ifndef DH_STACKS_ORIGIN_H
#define DH_STACKS_ORIGIN_H

#include "runtime/stacks/modules.h"

/* The origin never depends on more frames than this, so it is the same with any `stacks` option. */
enum { DH_ORIGIN_FRAMES = 8 };

/* The caller holds the lock. */
enum dh_origin dh_classify_origin(const uint64_t *frames, size_t count);

/* Whether the string, with its terminator, is in the module's read-only data. */
bool dh_module_contains(const struct dh_rt_module *module, const char *text);

/* Whether the module contains its own C++ library, whose operator new and delete call malloc and free. */
bool dh_module_has_own_operators(uint32_t index);

#endif
