/* The pointers that lead to one block. */
#ifndef DH_INSPECT_REFERRERS_H
#define DH_INSPECT_REFERRERS_H

#include "inspect/graph.h"

struct dh_referrer {
    struct dh_reference reference;
    struct dh_block to;
};

typedef DH_ARRAY(struct dh_referrer) dh_referrers;

/* Every root and live block that points to or into `block`, which may be a freed one. */
dh_referrers dh_find_referrers(struct dh_heap *heap, const struct dh_roots *roots,
                               const struct dh_block *block);

/* The shortest chain of pointers to `block` from the first class of roots that reaches it. Empty if there is
 * none, or if the block is only reachable because it is an implicit root itself. */
dh_referrers dh_find_chain(struct dh_heap *heap, const struct dh_roots *roots, const struct dh_block *block);

#endif
