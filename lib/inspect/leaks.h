/* Leak detection: finds the live blocks that no chain of pointers leads to from a root. */
#ifndef DH_INSPECT_LEAKS_H
#define DH_INSPECT_LEAKS_H

#include "inspect/suppressions.h"

struct dh_leak_query {
    uint64_t since;      /* only blocks with a higher number */
    bool list_reachable; /* reachable blocks are in the totals either way */
    const struct dh_suppressions *suppressions;
};

/* Fills in the report's totals and its groups of leaks: direct, then indirect, then reachable, each by
 * descending size. Reachable _CRT_BLOCKs, other than open streams, are left out unless _CRTDBG_CHECK_CRT_DF
 * is set. */
void dh_find_leaks(struct dh_heap *heap, struct dh_trace_cache *traces, const struct dh_leak_query *query,
                   struct dh_report *report);

#endif
