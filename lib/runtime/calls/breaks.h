/* The stops that a debugger has asked for by something other than an allocation number. */
#ifndef DH_CALLS_BREAKS_H
#define DH_CALLS_BREAKS_H

#include "runtime/heap/blocks.h"

/* Whether an allocation matches a filter, and is the one that it waits for. Counts it. */
bool dh_matches_break_filter(const struct dh_alloc_context *alloc);

void dh_break_if_freed(const void *data, struct dh_call call);

/* Whether a list of a debugger's has the number. */
bool dh_debugger_wants(const uint64_t *numbers, uint64_t number);

#endif
