/* A lasting pointer to a block: one in a global, or in another block that the program can reach without it.
 */
#ifndef DH_INSPECT_HOLDERS_H
#define DH_INSPECT_HOLDERS_H

#include "inspect/heap.h"

/* Its address, or 0. The block at `leaving`, if that is not 0, is about to be freed and holds nothing. */
uint64_t dh_find_holder(struct dh_heap *heap, uint64_t block, uint64_t leaving);

#endif
