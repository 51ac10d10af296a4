#include "inspect/pointers.h"

/* Ranges from this size on may be mostly untouched, and reading those pages would take long. */
enum { SPARSE_MIN = 4 << 20 };

static void offer(struct dh_scan *scan, const struct dh_holder *holder)
{
    struct dh_block block;
    if (dh_heap_find(scan->heap, holder->value, &block) &&
        (dh_is_in_use(block.record) || scan->finds_freed) && dh_block_holds(&block, holder->value))
        scan->found(scan, holder, &block);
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
            offer(scan, &(struct dh_holder){root, NULL, address + at, value});
    }
}

/* Skips in steps that double, so that a reservation of terabytes costs little. */
static uint64_t skip_untouched(struct dh_reader *reader, uint64_t start, uint64_t end)
{
    for (uint64_t step = DH_WINDOW; start < end && step >= DH_WINDOW;) {
        uint64_t length = dh_min(step, end - start);
        bool untouched = reader->is_untouched(reader, start, length);
        start += untouched ? length : 0;
        step = untouched ? step * 2 : step / 8;
    }
    return start;
}

static void scan_range(struct dh_scan *scan, const struct dh_root *root, uint64_t start, uint64_t end)
{
    struct dh_reader *reader = scan->heap->reader;
    bool sparse = reader->is_untouched && end - start >= SPARSE_MIN && (!root || root->anonymous);
    for (uint64_t at = start; (at = sparse ? skip_untouched(reader, at, end) : at) < end;) {
        /* Reading a page makes it look touched, so a window must not end inside one. */
        size_t length = dh_min(DH_WINDOW - at % DH_PAGE, end - at);
        dh_progress(scan->heap->arena, "following pointers", at - start, end - start);
        scan_words(scan, root, at, dh_heap_bytes_safely(scan->heap, at, length), length);
        at += length;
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
            offer(scan, &(struct dh_holder){NULL, thread, index, thread->registers[index]});
}

void dh_scan_block(struct dh_scan *scan, const struct dh_block *block)
{
    uint64_t start = dh_round_up(block->extent.data, sizeof(uint64_t));
    uint64_t end = block->extent.data + block->extent.size;
    if (block->view->span.kind == DH_SPAN_FENCED)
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
