#include "inspect/holders.h"

#include "inspect/pointers.h"

struct search {
    struct dh_scan scan;
    uint64_t wanted;
    uint64_t leaving;
    bool takes_stacks;
    bool *seen;
    DH_ARRAY(uint64_t) queue;
    uint64_t holder;
};

static void on_pointer(struct dh_scan *scan, const struct dh_holder *holder, const struct dh_block *block)
{
    struct search *search = (struct search *)scan;
    bool is_local = holder->thread || (holder->root && holder->root->kind == DH_ROOT_STACK);
    if (block->extent.data == search->wanted) {
        search->holder = search->holder || is_local ? search->holder : holder->address;
    } else if (!search->seen[block->index] && block->extent.data != search->leaving &&
               (!is_local || search->takes_stacks)) {
        search->seen[block->index] = true;
        DH_PUSH(scan->heap->arena, &search->queue) = block->index;
    }
}

/* What globals lead to comes first, since stacks have stale pointers. */
uint64_t dh_find_holder(struct dh_heap *heap, uint64_t block, uint64_t leaving)
{
    struct search search = {{heap, on_pointer, false},
                            block,
                            leaving,
                            .seen = dh_alloc(heap->arena, heap->slot_count, sizeof(bool))};
    const struct dh_roots *roots = dh_roots_find(heap);
    for (size_t round = 0, at = 0; round < 2 && !search.holder; round++) {
        search.takes_stacks = round;
        dh_scan_roots(&search.scan, roots);
        for (; at < search.queue.count && !search.holder; at++) {
            struct dh_block next = dh_heap_block(heap, search.queue.items[at]);
            dh_scan_block(&search.scan, &next);
        }
    }
    return search.holder;
}
