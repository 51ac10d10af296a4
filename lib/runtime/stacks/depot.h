/* Every distinct stack, stored once and for good. */
#ifndef DH_STACKS_DEPOT_H
#define DH_STACKS_DEPOT_H

#include "runtime/stacks/unwind.h"

/* A stack's id, with the enum dh_owner of what is allocated there above it. */
typedef uint32_t dh_site;
enum { DH_SITE_OWNER_SHIFT = 28, DH_SITE_STACK = (1 << DH_SITE_OWNER_SHIFT) - 1 };

DH_INLINE enum dh_owner dh_site_owner(dh_site site)
{
    return (enum dh_owner)(site >> DH_SITE_OWNER_SHIFT);
}

/* The site of a walk whose first `shown` frames are for reports. Takes the lock for a new one. The id is 0 if
 * the depot is full, or this thread holds the lock. */
dh_site dh_intern(const struct dh_walk *walk, size_t shown);

/* The innermost frame of a stack, or 0. */
uint64_t dh_stack_top(uint32_t id);

#endif
