/* Guard pages: a block that ends at an inaccessible page, and is inaccessible once freed. */
#ifndef DH_HEAP_GUARD_PAGES_H
#define DH_HEAP_GUARD_PAGES_H

#include "runtime/heap/request.h"
#include "runtime/heap/spans.h"

/* The caller holds the lock for these. The first gives the address for the data, or NULL when the block has
 * to go without. */
char *dh_fence_take(const struct dh_request *request, struct dh_place *place);
void dh_fence_freed(struct dh_place place, uint32_t stack);

/* Whether `address` is in a page that we made inaccessible. */
bool dh_fence_holds(uint64_t address);
/* Opens that page and fills it, so that the program can go on. */
bool dh_fence_open(uint64_t address);

#endif
