/* The heap of a stopped process. Blocks are found through the slot metadata of each span, not through the
 * block list, so damaged headers or links cannot hide one. Everything that is read from the process is
 * validated. */
#ifndef DH_INSPECT_HEAP_H
#define DH_INSPECT_HEAP_H

#include "base/collections.h"
#include "format/block.h"
#include "inspect/reader.h"

struct dh_span_view {
    struct dh_span span;
    const struct dh_slot_meta *slots;
    const uint8_t *bytes; /* a slab's contents; NULL until they are first needed */
    uint64_t first_index;
    uint64_t end;
};

struct dh_heap {
    struct dh_arena *arena;
    struct dh_reader *reader;
    const struct dh_descriptor *descriptor;
    DH_ARRAY(struct dh_span_view) spans; /* by address */
    uint64_t slot_count;
    uint64_t next_number;
    uint64_t skipped_numbers;
    struct dh_counters counters;
    int flags;
    bool is_changing;      /* a thread was stopped inside a heap call, so the list may be half linked */
    uint64_t checked_from; /* a check skips the blocks with lower numbers */
    struct dh_span_view *last_span;
    uint8_t *window;
    uint8_t *slab_buffer;
};

struct dh_block {
    struct dh_span_view *view;
    uint64_t index; /* among all slots of the heap */
    uint64_t slot;
    struct dh_slot_meta meta;
    struct dh_extent extent;
};

/* Reads the heap descriptor. Fails if it is damaged, or has a layout version that this release does not
 * know. */
const struct dh_descriptor *dh_descriptor_read(struct dh_arena *arena, struct dh_reader *reader);

struct dh_heap *dh_heap_open(struct dh_arena *arena, struct dh_reader *reader);

/* Opens a heap again in constant time, by sharing the spans of `earlier`. The spans must not have changed
 * since, and the reader must be able to `map` all memory. */
struct dh_heap *dh_heap_reopen(struct dh_arena *arena, const struct dh_heap *earlier);

/* Reads one of the runtime's exported variables, whose address is in the descriptor. */
uint64_t dh_heap_variable(struct dh_heap *heap, uint64_t address, size_t size);

/* Decodes a slot. False if it never held a block, or if its metadata is inconsistent. */
DH_INLINE bool dh_span_block(struct dh_span_view *view, uint64_t slot_index, struct dh_block *block)
{
    const struct dh_span *span = &view->span;
    block->meta = view->slots[slot_index];
    if (block->meta.state == DH_UNUSED || block->meta.state > DH_INTERNAL)
        return false;
    block->view = view;
    block->index = view->first_index + slot_index;
    block->slot = span->base + slot_index * span->slot_size;
    block->extent = dh_extent_of(span, block->slot, block->meta);
    if (block->meta.decommitted && block->extent.size < DH_PAGE)
        return false;
    uint64_t used = block->extent.data + block->extent.size - block->slot;
    return block->meta.type < DH_TYPE_COUNT && used <= span->slot_size &&
           block->extent.right_redzone <= span->slot_size - used;
}

struct dh_cursor {
    size_t span;
    uint32_t slot;
};

DH_INLINE bool dh_heap_next(struct dh_heap *heap, struct dh_cursor *cursor, struct dh_block *block)
{
    for (; cursor->span < heap->spans.count; cursor->span++, cursor->slot = 0) {
        struct dh_span_view *view = &heap->spans.items[cursor->span];
        if (!cursor->slot && cursor->span % 64 == 0)
            dh_progress(heap->arena, "walking the heap", cursor->span, heap->spans.count);
        while (cursor->slot < view->span.slot_count)
            if (dh_span_block(view, cursor->slot++, block))
                return true;
    }
    return false;
}

/* Visits, by address, every slot that holds a block or once did. */
#define DH_EACH_BLOCK(block, heap) \
    for (struct dh_cursor cursor = {0, 0}; dh_heap_next(heap, &cursor, &(block));)

/* Finds the block whose slot contains `address`. The slot includes the header and the redzones. */
bool dh_heap_find(struct dh_heap *heap, uint64_t address, struct dh_block *block);
bool dh_heap_find_number(struct dh_heap *heap, uint64_t number, struct dh_block *block);
/* The block with a dh_block.index that an earlier walk gave. */
struct dh_block dh_heap_block(struct dh_heap *heap, uint64_t index);

/* The blocks on the block list that are newer than `since` and pass the optional filter `accept`, newest
 * first. Each pair's value is a dh_block.index. */
dh_pairs dh_heap_list(struct dh_heap *heap, uint64_t since,
                      bool (*accept)(const struct dh_block *block, void *context), void *context);

/* Whether it may be one of the sentinel blocks at the ends of a thread heap's part of the block list. */
DH_INLINE bool dh_may_be_sentinel(const struct dh_heap *heap, struct dh_slot_meta meta)
{
    return heap->descriptor->thread_heap_count && meta.state == DH_INTERNAL;
}

/* Whether a pointer keeps the block alive. A pointer to an empty block does. */
DH_INLINE bool dh_block_contains(const struct dh_block *block, uint64_t address)
{
    return address - block->extent.data < dh_max(block->extent.size, 1);
}

/* Whether the block's memory can still be read. It cannot once its slot has left the quarantine, or once a
 * block with a guard page is freed. */
DH_INLINE bool dh_block_has_bytes(const struct dh_block *block)
{
    return block->meta.state != DH_RELEASED &&
           (block->meta.state != DH_QUARANTINED || block->view->span.kind != DH_SPAN_GUARDED);
}

/* Reads up to DH_WINDOW bytes from inside a span. The result is valid until the next call. For a slab it
 * stays valid, because the whole slab is cached. */
enum { DH_WINDOW = 96 << 10 };
const uint8_t *dh_heap_bytes(struct dh_heap *heap, struct dh_span_view *view, uint64_t address,
                             size_t length);

/* Reads a whole slab without caching it, for a single pass. The result is valid until the next call of this
 * function. */
const uint8_t *dh_heap_slab_once(struct dh_heap *heap, const struct dh_span_view *view);

/* Like dh_heap_bytes, for memory that the program may have protected or unmapped. Unreadable bytes are
 * returned as zeroes. */
const uint8_t *dh_heap_bytes_safely(struct dh_heap *heap, uint64_t address, size_t length);

/* A copy of the header, which may be damaged. It is all zeroes unless dh_block_has_bytes. */
_CrtMemBlockHeader dh_block_header(struct dh_heap *heap, const struct dh_block *block);

#endif
