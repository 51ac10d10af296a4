/* Pages of the heap that the program itself protects. Those that lie wholly inside a block are its own to
 * treat as it likes. The others hold headers and guard bytes, and have to stay writable. */
#ifndef DH_HEAP_PROGRAM_PAGES_H
#define DH_HEAP_PROGRAM_PAGES_H

#include "base/mappings.h"
#include "runtime/heap/spans.h"

/* The pages that lie wholly inside a block; empty if there are none. */
DH_INLINE struct dh_stretch dh_inner_pages(struct dh_extent extent)
{
    uint64_t start = dh_round_up(extent.data, DH_PAGE);
    return (struct dh_stretch){start, dh_max(start, (extent.data + extent.size) & -(uint64_t)DH_PAGE)};
}

/* Where the run of pages ends that starts at `page` and is the program's own; `page` itself if it is not. The
 * block is then remembered as altered. */
uint64_t dh_claim_pages(uint64_t page, uint64_t end);

/* Undoes that, before the heap touches the block's bytes. */
void dh_restore_pages(struct dh_place place);

#endif
