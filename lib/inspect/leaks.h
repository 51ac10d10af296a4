/* Which live blocks the program can still reach, grouped by allocation stack. */
#ifndef DH_INSPECT_LEAKS_H
#define DH_INSPECT_LEAKS_H

#include "inspect/suppressions.h"

struct dh_leak_query {
    uint64_t since;      /* only blocks with a higher number */
    bool list_reachable; /* they are counted either way */
    const struct dh_suppressions *suppressions;
};

/* Fills in the report's leaks, lost then indirect then reachable and biggest first, and their tallies.
 * Reachable _CRT_BLOCKs other than streams are left out unless _CRTDBG_CHECK_CRT_DF is set. */
void dh_find_leaks(struct dh_heap *heap, struct dh_trace_cache *traces, const struct dh_leak_query *query,
                   struct dh_report *report);

#endif
