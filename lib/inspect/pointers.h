/* Finds the aligned words that point to or into a live block. Leaks, `why` and `refs` are all built on this.
 */
#ifndef DH_INSPECT_POINTERS_H
#define DH_INSPECT_POINTERS_H

#include "inspect/roots.h"

/* Where a pointer is kept: in a root's memory, in a thread's register, or else in a block. */
struct dh_reference {
    const struct dh_root *root;
    const struct dh_thread_regs *thread;
    uint64_t address; /* or the register's index */
    uint64_t value;
};

/* Pointers in registers and on stacks are often stale, so searches try the others first. */
DH_INLINE bool dh_is_local(const struct dh_reference *reference)
{
    return reference->thread || (reference->root && reference->root->kind == DH_ROOT_STACK);
}

struct dh_scan {
    struct dh_heap *heap;
    void (*found)(struct dh_scan *scan, const struct dh_reference *reference, const struct dh_block *block);
    bool finds_freed; /* dangling pointers count too */
};

void dh_scan_roots(struct dh_scan *scan, const struct dh_roots *roots);
void dh_scan_block(struct dh_scan *scan, const struct dh_block *block);

/* Whether a block counts as alive though nothing points to it: it is ignored, the loader's or dbgheap's. */
DH_INLINE bool dh_is_implicit_root(struct dh_slot_meta meta)
{
    return meta.state == DH_INTERNAL ||
           (meta.state == DH_LIVE && (meta.is_root || meta.type == DH_TYPE_IGNORE));
}

#endif
