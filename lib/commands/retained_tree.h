/* The dominator tree as `owners` shows it: the nodes of a list or container are merged into one entry. The
 * retained size of an entry is the memory that is reachable only through it. */
#ifndef DH_COMMANDS_RETAINED_TREE_H
#define DH_COMMANDS_RETAINED_TREE_H

#include "commands/session.h"

struct dh_retained_node {
    const char *name;           /* a root's, or the fields that lead here; or NULL */
    const char *function;       /* if the root is a local variable; as text for people */
    struct dh_block_info first; /* its address is 0 for a root */
    uint64_t folded_blocks;
    struct dh_amount retained;
    DH_ARRAY(struct dh_retained_node) owns; /* biggest first */
};

/* Returns the top of a tree of `depth` levels. Its children are the roots, or only the block or variable that
 * is the command's operand. */
struct dh_retained_node dh_build_retained_tree(struct dh_session *session, unsigned depth);

/* "cache->next: {399} and 199 more struct entry from serve cache.c:15". The traces must be resolved. */
void dh_write_retained_node(struct dh_text *text, const struct dh_retained_node *entry);

#endif
