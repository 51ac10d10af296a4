#include "inspect/pointers.h"

/* Ranges from this size on may be mostly untouched. Reading such pages takes long, and makes shared ones
 * real. */
enum { SPARSE_MIN = 256 << 10 };

/* new[] puts the count before the elements, so with none the program's pointer is just past the end. A
 * replaced operator makes the same of malloc. */
static bool is_empty_array(struct dh_heap *heap, const struct dh_block *block, uint64_t address)
{
    uint64_t size = block->extent.size;
    uint64_t count = 1;
    bool may_be_array =
        size == sizeof count || (block->meta.alloc_kind >= DH_NEW && (block->meta.alloc_kind & DH_NEW_ARRAY));
    return address == block->extent.data + size && may_be_array && size >= sizeof count &&
           !(size & (size - 1)) && block->extent.data % size == 0 &&
           dh_read(heap->reader, address - sizeof count, &count, sizeof count) && !count;
}

static void visit_word(struct dh_scan *scan, const struct dh_reference *reference)
{
    struct dh_block block;
    if (dh_heap_find(scan->heap, reference->value, &block) &&
        (dh_is_in_use(block.meta) || scan->finds_freed) &&
        (dh_block_contains(&block, reference->value) || is_empty_array(scan->heap, &block, reference->value)))
        scan->found(scan, reference, &block);
}

static void scan_words(struct dh_scan *scan, const struct dh_root *root, uint64_t address,
                       const uint8_t *bytes, size_t length)
{
    const struct dh_heap *heap = scan->heap;
    uint64_t lowest = heap->spans.items[0].span.base;
    uint64_t extent = heap->spans.items[heap->spans.count - 1].end - lowest;
    for (size_t at = 0; at + sizeof(uint64_t) <= length; at += sizeof(uint64_t)) {
        uint64_t value;
        memcpy(&value, bytes + at, sizeof value);
        if (value - lowest < extent)
            visit_word(scan, &(struct dh_reference){root, NULL, address + at, value});
    }
}

static void scan_range(struct dh_scan *scan, const struct dh_root *root, uint64_t start, uint64_t end)
{
    struct dh_reader *reader = scan->heap->reader;
    bool sparse = reader->next_resident && end - start >= SPARSE_MIN;
    for (struct dh_addr_range run = {start, start}; run.end < end;) {
        run = (struct dh_addr_range){run.end, end};
        if (sparse)
            run = reader->next_resident(reader, run);
        for (uint64_t at = run.start; at < run.end; at += DH_WINDOW) {
            size_t length = dh_min(DH_WINDOW, run.end - at);
            dh_progress(scan->heap->arena, "following pointers", at - start, end - start);
            scan_words(scan, root, at, dh_heap_bytes_safely(scan->heap, at, length), length);
        }
    }
}

void dh_scan_roots(struct dh_scan *scan, const struct dh_roots *roots)
{
    if (!scan->heap->spans.count)
        return;
    DH_EACH(root, &roots->ranges)
        scan_range(scan, root, dh_round_up(root->start, sizeof(uint64_t)), root->end);
    DH_EACH(thread, &roots->threads)
        for (uint64_t index = 0; index < DH_REGISTER_PC; index++)
            visit_word(scan, &(struct dh_reference){NULL, thread, index, thread->registers[index]});
}

void dh_scan_block(struct dh_scan *scan, const struct dh_block *block)
{
    uint64_t start = dh_round_up(block->extent.data, sizeof(uint64_t));
    uint64_t end = block->extent.data + block->extent.size;
    if (block->view->span.kind == DH_SPAN_GUARDED)
        dh_block_header(scan->heap, block); /* fails if a core lacks the block */
    if (start >= end)
        return;
    /* The program may have protected a page that lies wholly inside its block. */
    if (dh_round_up(start, DH_PAGE) + DH_PAGE <= end)
        scan_range(scan, NULL, start, end);
    else
        scan_words(scan, NULL, start, dh_heap_bytes(scan->heap, block->view, start, end - start),
                   end - start);
}
