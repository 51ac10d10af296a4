/* The walk of the pointer graph. Its nodes are the roots and the blocks in use, and its edges are the aligned
 * words that point to or into a block. Leak detection, `why`, `refs` and `owners` are visitors of this one
 * walk, so they agree on what is reachable. */
#ifndef DH_INSPECT_GRAPH_H
#define DH_INSPECT_GRAPH_H

#include "inspect/roots.h"

/* One pointer, and where it is stored: in a root's memory, in a thread's register, or else in a block. */
struct dh_reference {
    const struct dh_root *root;
    const struct dh_thread_regs *thread;
    uint64_t address; /* or the register's index */
    uint64_t value;   /* 0 for an implicit root, which no pointer leads to */
};

/* The root set, in the order in which it is walked. Stacks and registers come after globals because their
 * pointers are often stale. */
enum dh_root_class { DH_GLOBAL_ROOTS, DH_LOCAL_ROOTS, DH_IMPLICIT_ROOTS, DH_ROOT_CLASS_COUNT };

/* Whether the block was allocated by the parent of a fork. */
DH_INLINE bool dh_is_inherited(const struct dh_heap *heap, struct dh_slot_meta meta)
{
    return meta.state == DH_LIVE && meta.number < heap->descriptor->inherited_below;
}

/* Whether a block is reachable even if nothing points to it: it is an _IGNORE_BLOCK, or belongs to the
 * dynamic loader, to dbgheap or to the parent process. */
DH_INLINE bool dh_is_implicit_root(const struct dh_heap *heap, struct dh_slot_meta meta)
{
    return meta.state == DH_INTERNAL || dh_is_inherited(heap, meta) ||
           (meta.state == DH_LIVE && (meta.is_root || meta.type == DH_TYPE_IGNORE));
}

/* A visitor embeds this as its first member, and leaves the fields from `from` on zero. */
struct dh_graph_walk {
    struct dh_heap *heap;
    /* Called for each pointer to `block`. Returns true to have `block` scanned too. The walk keeps no marks,
     * so the visitor must return true only once for a block. */
    bool (*visit)(struct dh_graph_walk *walk, const struct dh_reference *reference,
                  const struct dh_block *block);
    bool is_depth_first;         /* needs less memory; the default, breadth first, finds shortest paths */
    bool visits_freed;           /* dangling pointers are visited too */
    bool is_stopped;             /* the visitor sets it to have no more blocks scanned */
    const struct dh_block *from; /* the block that is being scanned, or NULL for a root */
    DH_ARRAY(uint64_t) worklist;
    size_t worklist_head;
    uint64_t scanned;
    unsigned round; /* counts the classes and preferred lists that dh_walk_roots has finished */
};

/* Visits one class of roots and all that it leads to. */
void dh_walk_root_class(struct dh_graph_walk *walk, const struct dh_roots *roots,
                        enum dh_root_class root_class);
/* Visits the whole root set and all that it leads to. */
void dh_walk_roots(struct dh_graph_walk *walk, const struct dh_roots *roots);
/* Visits the pointers in `block` and all that they lead to. */
void dh_walk_from(struct dh_graph_walk *walk, const struct dh_block *block);

#endif
