/* Tells what libc, the loader and the C++ library allocate for themselves from what they hand to the caller.
 */
#ifndef DH_RUNTIME_OWNERS_H
#define DH_RUNTIME_OWNERS_H

#include "runtime/runtime.h"

/* The verdict never depends on more frames than this, so it is the same with any `stacks` option. */
enum { DH_OWNER_FRAMES = 8 };

/* The caller holds the lock. */
enum dh_owner dh_owner_of(const uint64_t *frames, size_t count);

#endif
