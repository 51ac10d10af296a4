/* Who keeps which block alive. A node dominates a block if every chain of pointers to the block passes
 * through it. Globals come first: what they lead to is theirs, whatever a stack or a register also points at.
 */
#ifndef DH_INSPECT_DOMINATORS_H
#define DH_INSPECT_DOMINATORS_H

#include "inspect/pointers.h"

/* Node 0 stands above all roots. The others are roots and blocks. */
struct dh_node {
    uint64_t index;     /* a dh_block.index, or a root's id */
    uint64_t reference; /* the address of the pointer by which the block was first reached */
    uint64_t retained_bytes;
    uint32_t retained_blocks;
    uint32_t parent; /* the node that `holder` is in */
    uint32_t dominator;
    uint32_t first_child; /* these two are 0 for none */
    uint32_t next_sibling;
    bool is_root;
};

/* The ids of the two roots that are no place. */
enum { DH_ROOT_IMPLICIT, DH_ROOT_OF_LOST, DH_FIRST_ROOT_ID };

struct dh_dominators {
    DH_ARRAY(struct dh_node) nodes;
    uint32_t *node_of; /* by slot; 0 for a block that is not in use */
};

/* `root_id` tells which root a pointer outside the heap is part of. */
struct dh_dominators
dh_find_dominators(struct dh_heap *heap, const struct dh_roots *roots,
                   uint64_t (*root_id)(void *context, const struct dh_reference *reference), void *context);

#endif
