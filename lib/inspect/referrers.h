/* Who points to one block. */
#ifndef DH_INSPECT_REFERRERS_H
#define DH_INSPECT_REFERRERS_H

#include "inspect/pointers.h"

struct dh_referrer {
    struct dh_reference reference;
    struct dh_block to;
};

typedef DH_ARRAY(struct dh_referrer) dh_referrers;

/* Every root and live block that points to or into `block`, which may be a freed one. */
dh_referrers dh_find_referrers(struct dh_heap *heap, const struct dh_roots *roots,
                               const struct dh_block *block);

/* The shortest chain to `block`, from a global; or else from a stack, where pointers are often stale; or else
 * from an anchored block. Empty if there is none. */
dh_referrers dh_find_chain(struct dh_heap *heap, const struct dh_roots *roots, const struct dh_block *block);

/* Where a lasting pointer to the block at `address` is kept, or 0: in a global, or in another block that the
 * program can reach without it. The block at `leaving`, if that is not 0, is about to be freed and holds
 * nothing. */
uint64_t dh_find_reference(struct dh_heap *heap, uint64_t address, uint64_t leaving);

#endif
