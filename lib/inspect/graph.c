#include "inspect/graph.h"

/* Only the resident pages of a range this large are read. Reading the others is slow, and makes the kernel
 * allocate them if they are shared. */
enum { SPARSE_MIN = 256 << 10 };

/* new[] stores the element count before the elements, so the pointer to an empty array is just past the end
 * of its block. If the program replaces operator new[], such a block comes from malloc. */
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

/* An entry names the block's span and slot, so that taking it out needs no search. */
static void push(struct dh_graph_walk *walk, const struct dh_block *block)
{
    const struct dh_span_view *view = block->view;
    if (view->bytes)
        __builtin_prefetch(view->bytes + (block->extent.data - view->span.base));
    DH_PUSH(walk->heap->arena, &walk->worklist) =
        (uint64_t)(view - walk->heap->spans.items) << 32 | (block->index - view->first_index);
}

static bool pop(struct dh_graph_walk *walk, struct dh_block *block)
{
    uint64_t entry =
        walk->worklist.items[walk->is_depth_first ? --walk->worklist.count : walk->worklist_head++];
    if (walk->worklist_head == walk->worklist.count)
        walk->worklist_head = walk->worklist.count = 0;
    return dh_span_block(&walk->heap->spans.items[entry >> 32], (uint32_t)entry, block);
}

static void visit_word(struct dh_graph_walk *walk, const struct dh_reference *reference)
{
    struct dh_block block;
    if (dh_heap_find(walk->heap, reference->value, &block) &&
        (dh_is_in_use(block.meta) || walk->visits_freed) &&
        (dh_block_contains(&block, reference->value) ||
         is_empty_array(walk->heap, &block, reference->value)) &&
        walk->visit(walk, reference, &block))
        push(walk, &block);
}

static void scan_words(struct dh_graph_walk *walk, const struct dh_root *root, uint64_t address,
                       const uint8_t *bytes, size_t length)
{
    const struct dh_heap *heap = walk->heap;
    uint64_t lowest = heap->spans.items[0].span.base;
    uint64_t extent = heap->spans.items[heap->spans.count - 1].end - lowest;
    for (size_t at = 0; at + sizeof(uint64_t) <= length; at += sizeof(uint64_t)) {
        uint64_t value;
        memcpy(&value, bytes + at, sizeof value);
        if (value - lowest < extent)
            visit_word(walk, &(struct dh_reference){root, NULL, address + at, value});
    }
}

/* `root` is NULL for a block. `mapping` may be NULL if the memory is private. */
static void scan_range(struct dh_graph_walk *walk, const struct dh_root *root,
                       const struct dh_mapping *mapping, uint64_t start, uint64_t end)
{
    struct dh_reader *reader = walk->heap->reader;
    bool sparse = reader->next_resident && end - start >= SPARSE_MIN;
    for (struct dh_addr_range run = {start, start}; run.end < end;) {
        run = (struct dh_addr_range){run.end, end};
        if (sparse && mapping && mapping->shared && reader->next_shared)
            run = reader->next_shared(reader, mapping, run);
        else if (sparse)
            run = reader->next_resident(reader, run);
        for (uint64_t at = run.start; at < run.end; at += DH_WINDOW) {
            size_t length = dh_min(DH_WINDOW, run.end - at);
            dh_progress(walk->heap->arena, "following pointers", at - start, end - start);
            scan_words(walk, root, at, dh_heap_bytes_safely(walk->heap, at, length), length);
        }
    }
}

static void scan_block(struct dh_graph_walk *walk, const struct dh_block *block)
{
    uint64_t start = dh_round_up(block->extent.data, sizeof(uint64_t));
    uint64_t end = block->extent.data + block->extent.size;
    if (++walk->scanned % 16384 == 0)
        dh_progress(walk->heap->arena, "following pointers", walk->scanned, walk->heap->slot_count);
    if (block->view->span.kind == DH_SPAN_GUARDED)
        dh_block_header(walk->heap, block); /* fails if a core lacks the block */
    walk->from = block;
    /* The program may have protected a page that lies wholly inside its block. */
    if (dh_round_up(start, DH_PAGE) + DH_PAGE <= end)
        scan_range(walk, NULL, NULL, start, end);
    else if (start < end)
        scan_words(walk, NULL, start, dh_heap_bytes(walk->heap, block->view, start, end - start),
                   end - start);
    walk->from = NULL;
}

static void drain(struct dh_graph_walk *walk)
{
    struct dh_block block;
    while (walk->worklist.count && !walk->is_stopped)
        if (pop(walk, &block))
            scan_block(walk, &block);
}

static void visit_implicit_roots(struct dh_graph_walk *walk)
{
    struct dh_block block;
    DH_EACH_BLOCK(block, walk->heap)
        if (dh_is_implicit_root(walk->heap, block.meta) &&
            walk->visit(walk, &(struct dh_reference){0}, &block))
            push(walk, &block);
}

static void visit_registers(struct dh_graph_walk *walk, const struct dh_roots *roots)
{
    DH_EACH(thread, &roots->threads)
        for (uint64_t index = 0; index < DH_REGISTER_PC; index++)
            visit_word(walk, &(struct dh_reference){NULL, thread, index, thread->registers[index]});
}

void dh_walk_root_class(struct dh_graph_walk *walk, const struct dh_roots *roots,
                        enum dh_root_class root_class)
{
    if (!walk->heap->spans.count || walk->is_stopped)
        return;
    DH_EACH(root, &roots->ranges)
        if (root_class == (root->kind == DH_ROOT_STACK ? DH_LOCAL_ROOTS : DH_GLOBAL_ROOTS))
            scan_range(walk, root, dh_mapping_at(&roots->mappings, root->start),
                       dh_round_up(root->start, sizeof(uint64_t)), root->end);
    if (root_class == DH_LOCAL_ROOTS)
        visit_registers(walk, roots);
    else if (root_class == DH_IMPLICIT_ROOTS)
        visit_implicit_roots(walk);
    drain(walk);
}

static void walk_root_list(struct dh_graph_walk *walk, const dh_root_list *list)
{
    DH_EACH(root, list)
        if (walk->heap->spans.count && !walk->is_stopped)
            scan_range(walk, root, NULL, dh_round_up(root->start, sizeof(uint64_t)), root->end);
    drain(walk);
}

void dh_walk_roots(struct dh_graph_walk *walk, const struct dh_roots *roots)
{
    for (enum dh_root_class root_class = DH_GLOBAL_ROOTS; root_class < DH_ROOT_CLASS_COUNT; root_class++) {
        for (size_t i = 0; root_class == DH_LOCAL_ROOTS && i < roots->preferred.count; i++, walk->round++)
            walk_root_list(walk, &roots->preferred.items[i]);
        dh_walk_root_class(walk, roots, root_class);
        walk->round++;
    }
}

void dh_walk_from(struct dh_graph_walk *walk, const struct dh_block *block)
{
    scan_block(walk, block);
    drain(walk);
}
