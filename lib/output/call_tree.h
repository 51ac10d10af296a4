/* Stacks merged into a tree of functions, outermost first, for a flame graph.
 *
 * A function appears at most once on a path: recursion returns to its outermost call. A stack that was cut
 * short has no root of its own. It goes where other stacks put its outermost function, or if they have
 * several places for that, under the callers that those share. Its bytes are then marked as inferred. */
#ifndef DH_OUTPUT_CALL_TREE_H
#define DH_OUTPUT_CALL_TREE_H

#include "base/text.h"
#include "inspect/results.h"

struct dh_tree_function {
    size_t index;
    const char *name;
    const char *file; /* or its module */
    bool is_library;
    struct dh_tree_node *common_node; /* the deepest node that has all the function's nodes in its subtree */
    DH_ARRAY(const struct dh_block_group *) waiting; /* the cut stacks that it is the outermost function of */
    bool has_known_caller;
};

struct dh_tree_node {
    size_t index;
    size_t depth;
    struct dh_tree_node *parent; /* NULL for the root */
    struct dh_tree_function *function;
    struct dh_amount own;    /* allocated by this function itself */
    uint64_t inferred_bytes; /* of `own` */
    struct dh_amount total;
    DH_ARRAY(struct dh_tree_node *) children;
};

struct dh_call_tree {
    DH_ARRAY(struct dh_tree_function *) functions;
    DH_ARRAY(struct dh_tree_node *) nodes; /* each comes after its parent */
};

/* `style` gives the arena, and says whether to shorten names and fold library frames. */
struct dh_call_tree dh_build_call_tree(const struct dh_text *style, const dh_block_groups *groups);

#endif
