/* For `blame --uninitialised`: gives a range of new bytes another fill, and catches the first read of its
 * last byte. */
#ifndef DH_BLAME_UNINIT_H
#define DH_BLAME_UNINIT_H

#include "options/plan.h"
#include "runtime/heap/blocks.h"

void dh_uninit_init(const struct dh_alt_fill *refill);

/* Whether the block needs its own pages: it has the byte to watch, or realloc is moving that byte into it. */
bool dh_is_uninit_target(uint64_t number);

void dh_apply_alt_fill(const struct dh_alloc_context *alloc, uint64_t number, char *data);
void dh_uninit_before_release(const void *data, bool is_resize);

/* Before the kernel is given a buffer to read. */
void dh_check_uninit_output(const void *start, size_t length, struct dh_call call);

#endif
