/* Guard pages: a block that ends at an inaccessible page, and is inaccessible once freed. */
#ifndef DH_RUNTIME_FENCES_H
#define DH_RUNTIME_FENCES_H

#include "runtime/blocks.h"

#include <signal.h>

/* The caller holds the lock for these. The first gives the address for the data, or NULL, after one notice,
 * when the block has to go without. */
char *dh_fence_take(const struct dh_request *request, struct dh_place *place);
void dh_fence_freed(struct dh_place place, uint32_t stack);

/* Returns whether the fault was at a fence. It is then reported, and the page opened so that the program goes
 * on. */
bool dh_fence_on_fault(const siginfo_t *info, ucontext_t *context);

#endif
