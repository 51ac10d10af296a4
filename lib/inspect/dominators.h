/* The dominator tree of the pointer graph. A node dominates a block if every chain of pointers to the block
 * passes through it. A block belongs to the first class of roots that reaches it, so a stale pointer on a
 * stack does not take a block away from the global that owns it. */
#ifndef DH_INSPECT_DOMINATORS_H
#define DH_INSPECT_DOMINATORS_H

#include "inspect/graph.h"

/* Node 0 is the parent of all roots. The others are roots and blocks. */
struct dh_node {
    uint64_t index;     /* a dh_block.index, or a root's id */
    uint64_t reference; /* the address of the pointer by which the block was first reached */
    uint64_t retained_bytes;
    uint32_t retained_blocks;
    uint32_t parent; /* the node that contains that pointer */
    uint32_t dominator;
    uint32_t first_child; /* these two are 0 for none */
    uint32_t next_sibling;
    bool is_root;
};

/* The ids of the artificial roots, which stand above blocks that no real root reaches. */
enum { DH_ROOT_IMPLICIT, DH_ROOT_INHERITED, DH_ROOT_OF_LOST };

struct dh_dominators {
    DH_ARRAY(struct dh_node) nodes;
    uint32_t *node_of; /* by slot; 0 for a block that is not in use */
};

/* `root_id` returns the id of the root, such as one global variable, that contains a pointer. Its ids must be
 * higher than DH_ROOT_OF_LOST. */
struct dh_dominators
dh_find_dominators(struct dh_heap *heap, const struct dh_roots *roots,
                   uint64_t (*root_id)(void *context, const struct dh_reference *reference), void *context);

#endif
