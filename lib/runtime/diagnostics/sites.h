/* Identifies allocation stacks across runs, for `blame` and `sweep`. The caller holds the global lock. */
#ifndef DH_DIAGNOSTICS_SITES_H
#define DH_DIAGNOSTICS_SITES_H

#include "runtime/stacks/depot.h"

/* The dh_trace_signature of a stack, or 0 if there is no memory to compute it. */
uint64_t dh_site_signature(dh_stack_id site);

/* Remembers the first allocation at each stack. */
void dh_sites_on_alloc(dh_stack_id site, uint64_t number);

/* Writes a DH_RUN_STACK record for each of those stacks. */
void dh_sites_write(void);

#endif
