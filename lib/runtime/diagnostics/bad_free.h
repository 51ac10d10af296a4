/* Frees that are wrong in themselves: of no block, of a freed one, or by the wrong function. */
#ifndef DH_DIAGNOSTICS_BAD_FREE_H
#define DH_DIAGNOSTICS_BAD_FREE_H

#include "runtime/heap/lookup.h"

/* These need the lock released. The second returns whether the block may be freed all the same. */
void dh_report_bad_pointer(const void *pointer, struct dh_call call);
bool dh_report_mismatch(const struct dh_mismatch *mismatch, struct dh_dealloc_info dealloc,
                        struct dh_call call);

/* Which of our fills a value consists of, allowing for an offset added to it. */
enum dh_detail dh_fill_in_value(uint64_t value);

#endif
