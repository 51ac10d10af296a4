/* Allocation stacks by a name that holds across runs, for `blame` and `sweep`. The caller holds the lock. */
#ifndef DH_DIAGNOSTICS_SITES_H
#define DH_DIAGNOSTICS_SITES_H

#include "runtime/stacks/depot.h"

/* dh_trace_signature of a site, or 0 for want of memory. */
uint64_t dh_site_signature(dh_stack_id site);

/* Remembers the first allocation at each site. */
void dh_sites_on_alloc(dh_stack_id site, uint64_t number);

/* Lists those in the findings file. */
void dh_sites_write(void);

#endif
