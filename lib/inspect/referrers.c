#include "inspect/referrers.h"

struct collection {
    struct dh_scan scan;
    uint64_t wanted;
    dh_referrers found;
};

static void collect(struct dh_scan *scan, const struct dh_reference *reference, const struct dh_block *block)
{
    struct collection *collection = (struct collection *)scan;
    if (block->index == collection->wanted)
        DH_PUSH(scan->heap->arena, &collection->found) = (struct dh_referrer){*reference, *block};
}

dh_referrers dh_find_referrers(struct dh_heap *heap, const struct dh_roots *roots,
                               const struct dh_block *block)
{
    struct collection collection = {{heap, collect, true}, block->index, {0}};
    dh_scan_roots(&collection.scan, roots);
    struct dh_block other;
    DH_EACH_BLOCK(other, heap)
        if (dh_is_in_use(other.meta))
            dh_scan_block(&collection.scan, &other);
    return collection.found;
}

/* A breadth-first search. Its queue also remembers how each block was reached. */
struct step {
    uint64_t index;
    size_t from; /* the holder's place in the queue, or NO_STEP */
    struct dh_reference reference;
};

#define NO_STEP SIZE_MAX

struct search {
    struct dh_scan scan;
    uint64_t wanted;
    bool needs_lasting_holder; /* the wanted block's own holder may not be a local one */
    bool takes_stacks;
    bool *seen;
    DH_ARRAY(struct step) queue;
    size_t current;
};

static void enqueue(struct dh_scan *scan, const struct dh_reference *reference, const struct dh_block *block)
{
    struct search *search = (struct search *)scan;
    bool takes_locals =
        search->takes_stacks && !(search->needs_lasting_holder && block->index == search->wanted);
    if (search->seen[block->index] || (dh_is_local(reference) && !takes_locals))
        return;
    search->seen[block->index] = true;
    DH_PUSH(scan->heap->arena, &search->queue) = (struct step){block->index, search->current, *reference};
}

static void search_from(struct search *search, size_t first)
{
    struct dh_heap *heap = search->scan.heap;
    for (size_t at = first; at < search->queue.count && !search->seen[search->wanted]; at++) {
        if (at % 16384 == 0)
            dh_progress(heap->arena, "following pointers", at, heap->slot_count);
        struct dh_block block = dh_heap_block(heap, search->queue.items[at].index);
        search->current = at;
        dh_scan_block(&search->scan, &block);
    }
    search->current = NO_STEP;
}

static struct search search_for(struct dh_heap *heap, const struct dh_block *block)
{
    return (struct search){.scan = {heap, enqueue, false},
                           .wanted = block->index,
                           .seen = dh_alloc(heap->arena, heap->slot_count, sizeof(bool)),
                           .current = NO_STEP};
}

/* Returns whether it has reached the wanted block. */
static bool search_from_roots(struct search *search, const struct dh_roots *roots)
{
    for (int round = 0; round < 2 && !search->seen[search->wanted]; round++) {
        size_t first = search->queue.count;
        search->takes_stacks = round;
        dh_scan_roots(&search->scan, roots);
        search_from(search, first);
    }
    return search->seen[search->wanted];
}

static size_t last_step(const struct search *search)
{
    size_t at = search->queue.count - 1;
    while (search->queue.items[at].index != search->wanted)
        at--;
    return at;
}

static dh_referrers retrace(struct search *search)
{
    struct dh_heap *heap = search->scan.heap;
    dh_referrers chain = {0};
    for (size_t at = last_step(search); at != NO_STEP && search->queue.items[at].reference.value;
         at = search->queue.items[at].from) {
        const struct step *step = &search->queue.items[at];
        DH_PUSH(heap->arena, &chain) =
            (struct dh_referrer){step->reference, dh_heap_block(heap, step->index)};
    }
    for (size_t i = 0; i < chain.count / 2; i++) {
        struct dh_referrer swapped = chain.items[i];
        chain.items[i] = chain.items[chain.count - 1 - i];
        chain.items[chain.count - 1 - i] = swapped;
    }
    return chain;
}

dh_referrers dh_find_chain(struct dh_heap *heap, const struct dh_roots *roots, const struct dh_block *block)
{
    struct search search = search_for(heap, block);
    if (!search_from_roots(&search, roots)) {
        size_t first = search.queue.count;
        struct dh_block anchor;
        DH_EACH_BLOCK(anchor, heap)
            if (dh_is_implicit_root(anchor.meta))
                enqueue(&search.scan, &(struct dh_reference){0}, &anchor);
        search_from(&search, first);
    }
    return search.queue.count && search.seen[block->index] ? retrace(&search) : (dh_referrers){0};
}

uint64_t dh_find_reference(struct dh_heap *heap, uint64_t address, uint64_t leaving)
{
    struct dh_block block;
    if (!dh_heap_find(heap, address, &block))
        return 0;
    struct search search = search_for(heap, &block);
    search.needs_lasting_holder = true;
    if (leaving != address && dh_heap_find(heap, leaving, &block))
        search.seen[block.index] = true;
    return search_from_roots(&search, dh_roots_find(heap)) && search.queue.count
               ? search.queue.items[last_step(&search)].reference.address
               : 0;
}
