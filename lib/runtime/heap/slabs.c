#include "runtime/heap/slabs.h"

#include "runtime/os/lock.h"

/* Above DH_TINY_SLOT_MAX each doubling has eight classes. */
enum {
    TINY_SHIFT = 10,
    STEP_BITS = 3,
    DOUBLINGS = 7,
    SLOTS_MIN = 4,
    EMPTY_SLABS_KEPT = 16,
};
_Static_assert(DH_TINY_SLOT_MAX == 1 << TINY_SHIFT && DH_TINY_SLOT_MAX << DOUBLINGS == DH_SLAB_SLOT_MAX &&
                   DH_CLASS_COUNT == DH_TINY_CLASSES + (DOUBLINGS << STEP_BITS),
               "classes");

struct dh_thread_heap dh_main_heap;

size_t dh_class_of(size_t needed)
{
    if (needed <= DH_TINY_SLOT_MAX)
        return (needed + DH_ALIGNMENT - 1) / DH_ALIGNMENT;
    unsigned top = 63 - (unsigned)__builtin_clzll(needed - 1);
    size_t step = (needed - 1) >> (top - STEP_BITS) & ((1 << STEP_BITS) - 1);
    return DH_TINY_CLASSES + ((size_t)(top - TINY_SHIFT) << STEP_BITS) + step;
}

static size_t slot_size_of(size_t size_class)
{
    if (size_class < DH_TINY_CLASSES)
        return size_class == DH_GUARDED_CLASS ? 2 * DH_PAGE : size_class * DH_ALIGNMENT;
    size_t coarse = size_class - DH_TINY_CLASSES;
    size_t steps = (1 << STEP_BITS) + (coarse & ((1 << STEP_BITS) - 1)) + 1;
    return steps << (TINY_SHIFT - STEP_BITS + (coarse >> STEP_BITS));
}

static void partial_insert(struct dh_rt_span *slab)
{
    struct dh_rt_span **last = &dh_thread_heap_of(slab)->last_partial_slabs[slab->size_class];
    slab->next_partial = NULL;
    slab->prev_partial = *last;
    *(*last ? &(*last)->next_partial : &dh_thread_heap_of(slab)->partial_slabs[slab->size_class]) = slab;
    *last = slab;
}

static void partial_remove(struct dh_rt_span *slab)
{
    *(slab->prev_partial ? &slab->prev_partial->next_partial
                         : &dh_thread_heap_of(slab)->partial_slabs[slab->size_class]) = slab->next_partial;
    *(slab->next_partial ? &slab->next_partial->prev_partial
                         : &dh_thread_heap_of(slab)->last_partial_slabs[slab->size_class]) =
        slab->prev_partial;
}

DH_COLD static struct dh_rt_span *slab_create(struct dh_thread_heap *heap, size_t size_class)
{
    size_t slot_size = slot_size_of(size_class);
    bool is_guarded = size_class == DH_GUARDED_CLASS;
    struct dh_rt_span *slab = is_guarded ? dh_span_create_mapped(slot_size * DH_MAPPED_SLOTS_MAX, 0, true)
                                         : dh_span_create(slot_size * SLOTS_MIN);
    if (!slab)
        return NULL;
    size_t count = slab->length / slot_size;
    slab->thread_heap = heap == &dh_main_heap ? NULL : heap;
    slab->size_class = (uint16_t)size_class;
    slab->free_count = (uint32_t)count;
    memset(slab->free_slots, 0xFF, count / 64 * sizeof(uint64_t));
    slab->free_slots[count / 64] = (UINT64_C(1) << count % 64) - 1;
    dh_span_publish(slab, is_guarded ? DH_SPAN_GUARDED : DH_SPAN_SLAB, slot_size, count);
    partial_insert(slab);
    return slab;
}

bool dh_slab_alloc(struct dh_thread_heap *heap, size_t size_class, struct dh_slot_ref *slot)
{
    struct dh_rt_span *slab = heap->partial_slabs[size_class];
    if (!slab && heap == &dh_main_heap)
        slab = slab_create(heap, size_class);
    if (!slab)
        return false;
    *slot = dh_slab_alloc_lowest(slab);
    if (!slab->free_count)
        partial_remove(slab);
    return true;
}

bool dh_single_slot(struct dh_rt_span *span, enum dh_span_kind kind, size_t slot_size,
                    struct dh_slot_ref *slot)
{
    if (!span)
        return false;
    dh_span_publish(span, kind, slot_size ? slot_size : span->length, 1);
    *slot = (struct dh_slot_ref){span, (struct dh_slot_meta *)span->desc.metadata, (char *)span->desc.base};
    return true;
}

bool dh_slot_alloc(size_t needed, size_t headroom, struct dh_slot_ref *slot)
{
    if (needed <= DH_TINY_SLOT_MAX)
        return dh_tiny_slot_alloc(&dh_main_heap, dh_class_of(needed), true, slot);
    if (needed <= DH_SLAB_SLOT_MAX)
        return dh_slab_alloc(&dh_main_heap, dh_class_of(needed), slot);
    struct dh_rt_span *with_headroom = headroom ? dh_span_create(needed + headroom) : NULL;
    return dh_single_slot(with_headroom ? with_headroom : dh_span_create(needed), DH_SPAN_SINGLE, 0, slot);
}

static bool is_empty(const struct dh_rt_span *slab)
{
    return slab->free_count == slab->desc.slot_count;
}

static void slab_destroy(struct dh_rt_span *slab)
{
    partial_remove(slab);
    dh_span_destroy(slab);
}

void dh_slab_free(struct dh_rt_span *span, const struct dh_slot_meta *meta)
{
    if (span->desc.slot_count == 1) {
        dh_span_destroy(span);
        return;
    }
    uint32_t index = (uint32_t)(meta - (const struct dh_slot_meta *)span->desc.metadata);
    span->free_slots[index / 64] |= UINT64_C(1) << index % 64;
    span->first_free_word = (uint32_t)dh_min(span->first_free_word, index / 64);
    if (!span->free_count++)
        partial_insert(span);
    /* A size class keeps its last slab. Otherwise a malloc and free in a loop would create and destroy it. */
    if (!is_empty(span) || (!span->prev_partial && !span->next_partial))
        return;
    if (span->thread_heap && dh_holds_thread_heap())
        dh_thread_heap_of(span)->empty_slabs++;
    else
        slab_destroy(span);
}

void dh_slab_make_ordinary(struct dh_rt_span *slab)
{
    if (slab->free_count)
        partial_remove(slab);
    slab->desc.kind = DH_SPAN_SLAB;
    slab->size_class = (uint16_t)dh_class_of(slab->desc.slot_size);
    if (slab->free_count)
        partial_insert(slab);
    dh_span_changes++;
}

static void destroy_empty_slabs(struct dh_thread_heap *heap)
{
    heap->empty_slabs = 0;
    for (size_t size_class = 0; size_class < DH_CLASS_COUNT; size_class++)
        for (struct dh_rt_span *slab = heap->partial_slabs[size_class], *next; slab; slab = next) {
            next = slab->next_partial;
            if (is_empty(slab))
                slab_destroy(slab);
        }
}

void dh_refill_thread_heap(struct dh_thread_heap *heap, size_t size_class)
{
    for (size_t i = 1; dh_thread_heap_at(i); i++)
        if (dh_thread_heap_at(i)->empty_slabs > EMPTY_SLABS_KEPT)
            destroy_empty_slabs(dh_thread_heap_at(i));
    /* Create several at once, because taking the global lock stops all threads. */
    for (size_t more = heap->partial_slabs[size_class] ? 0 : 1 + dh_min(heap->refills[size_class]++ / 4, 7);
         more && slab_create(heap, size_class);)
        more--;
}

void dh_slabs_trim(void)
{
    for (size_t i = 0; dh_thread_heap_at(i); i++) {
        for (struct dh_slot_cache *cache = dh_thread_heap_at(i)->slot_caches;
             cache < dh_thread_heap_at(i)->slot_caches + DH_TINY_CLASSES; cache++)
            for (; cache->count; cache->count--)
                dh_slab_free(cache->slots[cache->count - 1].span, cache->slots[cache->count - 1].meta);
        destroy_empty_slabs(dh_thread_heap_at(i));
    }
}
