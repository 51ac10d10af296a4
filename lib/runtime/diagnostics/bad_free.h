/* Reports invalid, double and mismatched frees. */
#ifndef DH_DIAGNOSTICS_BAD_FREE_H
#define DH_DIAGNOSTICS_BAD_FREE_H

#include "runtime/heap/lookup.h"

/* The caller must not hold the lock. The second returns whether the block may still be freed. */
void dh_report_bad_pointer(const void *pointer, struct dh_call call);
bool dh_report_mismatch(const struct dh_mismatch *mismatch, struct dh_dealloc_info dealloc,
                        struct dh_call call);

/* Which fill pattern `value` consists of, allowing for a small offset added to it. */
enum dh_detail dh_fill_in_value(uint64_t value);

#endif
