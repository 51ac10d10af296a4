/* Pages of the heap that the program itself protects. Those that lie wholly inside a block are its own to
 * treat as it likes. The others hold headers and guard bytes, and have to stay writable. */
#ifndef DH_HEAP_USER_MPROTECT_H
#define DH_HEAP_USER_MPROTECT_H

#include "runtime/heap/spans.h"

/* Where the run of pages ends that starts at `page` and is the program's own; `page` itself if it is not. The
 * block is then remembered as altered. */
uint64_t dh_note_user_pages(uint64_t page, uint64_t end);

/* Undoes that, before the heap touches the block's bytes. */
void dh_restore_pages(struct dh_slot_ref slot);

#endif
