/* Restores what the program damaged, so that the heap stays usable. The caller holds the lock. */
#ifndef DH_HEAP_MEND_H
#define DH_HEAP_MEND_H

#include "inspect/check.h"

/* The record itself, of a block that the engine found in this process. */
struct dh_record *dh_record_of(const struct dh_block *block);

/* Restores the guards, headers and links of all that the damages touched, if they have been reported. */
void dh_mend(struct dh_heap *heap, const dh_damages *damages);

#endif
