#include "inspect/referrers.h"

struct collector {
    struct dh_graph_walk walk;
    uint64_t wanted;
    dh_referrers found;
};

static bool collect(struct dh_graph_walk *walk, const struct dh_reference *reference,
                    const struct dh_block *block)
{
    struct collector *collector = (struct collector *)walk;
    if (block->index == collector->wanted)
        DH_PUSH(walk->heap->arena, &collector->found) = (struct dh_referrer){*reference, *block};
    return false;
}

dh_referrers dh_find_referrers(struct dh_heap *heap, const struct dh_roots *roots,
                               const struct dh_block *block)
{
    struct collector collector = {{heap, collect, .visits_freed = true}, block->index, {0}};
    dh_walk_root_class(&collector.walk, roots, DH_GLOBAL_ROOTS);
    dh_walk_root_class(&collector.walk, roots, DH_LOCAL_ROOTS);
    struct dh_block other;
    DH_EACH_BLOCK(other, heap)
        if (dh_is_in_use(other.meta))
            dh_walk_from(&collector.walk, &other);
    return collector.found;
}

/* How the breadth-first search first reached a block. */
struct step {
    uint64_t index;
    uint64_t from; /* the index of the block that contains the reference, or UINT64_MAX for a root */
    struct dh_reference reference;
};

struct search {
    struct dh_graph_walk walk;
    uint64_t wanted;
    bool *seen;
    DH_ARRAY(struct step) steps; /* if the wanted block was found, it is the last */
};

static bool add_step(struct dh_graph_walk *walk, const struct dh_reference *reference,
                     const struct dh_block *block)
{
    struct search *search = (struct search *)walk;
    bool is_wanted = block->index == search->wanted;
    if (walk->is_stopped || search->seen[block->index])
        return false;
    search->seen[block->index] = true;
    walk->is_stopped = is_wanted;
    DH_PUSH(walk->heap->arena, &search->steps) =
        (struct step){block->index, walk->from ? walk->from->index : UINT64_MAX, *reference};
    return true;
}

static struct search search_for(struct dh_heap *heap, const struct dh_block *block)
{
    return (struct search){.walk = {heap, add_step},
                           .wanted = block->index,
                           .seen = dh_alloc(heap->arena, heap->slot_count, sizeof(bool))};
}

dh_referrers dh_find_chain(struct dh_heap *heap, const struct dh_roots *roots, const struct dh_block *block)
{
    struct search search = search_for(heap, block);
    dh_walk_roots(&search.walk, roots);
    dh_referrers chain = {0};
    for (uint64_t at = search.steps.count, index = block->index; at--;) {
        const struct step *step = &search.steps.items[at];
        if (step->index != index || !step->reference.value)
            continue;
        DH_PUSH(heap->arena, &chain) = (struct dh_referrer){step->reference, dh_heap_block(heap, index)};
        index = step->from;
    }
    for (size_t i = 0; i < chain.count / 2; i++) {
        struct dh_referrer swapped = chain.items[i];
        chain.items[i] = chain.items[chain.count - 1 - i];
        chain.items[chain.count - 1 - i] = swapped;
    }
    return chain;
}
