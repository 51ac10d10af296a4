/* Restores what the program damaged, so that the heap stays usable. The caller holds the lock. */
#ifndef DH_HEAP_REPAIR_H
#define DH_HEAP_REPAIR_H

#include "inspect/check.h"

/* The real metadata of a block that the engine found in this process. The engine has only a copy. */
struct dh_slot_meta *dh_meta_of(const struct dh_block *block);

/* Restores the redzones, fill, headers and links that were damaged, if the damage has been reported. */
void dh_repair(struct dh_heap *heap, const dh_damages *damages);

#endif
