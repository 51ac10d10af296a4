/* Gives some new bytes another fill, and catches the first read of the last of them. */
#ifndef DH_BLAME_UNINIT_H
#define DH_BLAME_UNINIT_H

#include "options/plan.h"
#include "runtime/heap/blocks.h"

void dh_uninit_init(const struct dh_alt_fill *refill);

/* Whether the block needs pages of its own: it is the one to probe, or is to take that one's contents. */
bool dh_is_uninit_target(uint64_t number);

void dh_apply_alt_fill(const struct dh_alloc_context *alloc, uint64_t number, char *data);
void dh_uninit_before_release(const void *data, bool is_resize);

/* Before the kernel is given a buffer to read. */
void dh_check_uninit_output(const void *start, size_t length, struct dh_call call);

#endif
