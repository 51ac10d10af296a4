#include "runtime/heap/slabs.h"

/* Above DH_FINE_SLOT_MAX each doubling has eight classes. */
enum {
    FINE_SHIFT = 10,
    STEP_BITS = 3,
    DOUBLINGS = 7,
    CLASS_COUNT = DH_FINE_CLASSES + (DOUBLINGS << STEP_BITS),
    SLOTS_MIN = 4
};
_Static_assert(DH_FINE_SLOT_MAX == 1 << FINE_SHIFT && DH_FINE_SLOT_MAX << DOUBLINGS == DH_SLAB_SLOT_MAX,
               "classes");

struct dh_recent_slots dh_recent_slots[DH_FINE_CLASSES];

/* Those with a free slot. A slab joins at the end, and so gathers more free slots before its turn comes. */
struct span *dh_open_slabs[CLASS_COUNT];
static struct span *last_open_slabs[CLASS_COUNT];

static size_t class_of(size_t needed)
{
    if (needed <= DH_FINE_SLOT_MAX)
        return (needed + DH_ALIGNMENT - 1) / DH_ALIGNMENT;
    unsigned top = 63 - (unsigned)__builtin_clzll(needed - 1);
    size_t step = (needed - 1) >> (top - STEP_BITS) & ((1 << STEP_BITS) - 1);
    return DH_FINE_CLASSES + ((size_t)(top - FINE_SHIFT) << STEP_BITS) + step;
}

static size_t slot_size_of(size_t size_class)
{
    if (size_class < DH_FINE_CLASSES)
        return size_class == DH_FENCED_CLASS ? 2 * DH_PAGE : size_class * DH_ALIGNMENT;
    size_t coarse = size_class - DH_FINE_CLASSES;
    size_t steps = (1 << STEP_BITS) + (coarse & ((1 << STEP_BITS) - 1)) + 1;
    return steps << (FINE_SHIFT - STEP_BITS + (coarse >> STEP_BITS));
}

static void open_slab(struct span *slab)
{
    struct span **last = &last_open_slabs[slab->size_class];
    slab->next_open = NULL;
    slab->previous_open = *last;
    *(*last ? &(*last)->next_open : &dh_open_slabs[slab->size_class]) = slab;
    *last = slab;
}

static void close_slab(struct span *slab)
{
    *(slab->previous_open ? &slab->previous_open->next_open : &dh_open_slabs[slab->size_class]) =
        slab->next_open;
    *(slab->next_open ? &slab->next_open->previous_open : &last_open_slabs[slab->size_class]) =
        slab->previous_open;
}

DH_COLD static struct span *slab_create(size_t size_class)
{
    size_t slot_size = slot_size_of(size_class);
    bool fenced = size_class == DH_FENCED_CLASS;
    struct span *slab = fenced ? dh_span_create_mapped(slot_size * DH_OWN_SLOTS_MAX, 0, true)
                               : dh_span_create(slot_size * SLOTS_MIN);
    if (!slab)
        return NULL;
    size_t count = slab->length / slot_size;
    slab->size_class = (uint16_t)size_class;
    slab->free_count = (uint32_t)count;
    memset(slab->free_slots, 0xFF, count / 64 * sizeof(uint64_t));
    slab->free_slots[count / 64] = (UINT64_C(1) << count % 64) - 1;
    dh_span_publish(slab, fenced ? DH_SPAN_FENCED : DH_SPAN_SLAB, slot_size, count);
    open_slab(slab);
    return slab;
}

bool dh_slab_take(size_t size_class, struct dh_place *place)
{
    struct span *slab = dh_open_slabs[size_class] ? dh_open_slabs[size_class] : slab_create(size_class);
    if (!slab)
        return false;
    *place = dh_slab_take_lowest(slab);
    if (!slab->free_count)
        close_slab(slab);
    return true;
}

bool dh_single_slot(struct span *span, enum dh_span_kind kind, size_t slot_size, struct dh_place *place)
{
    if (!span)
        return false;
    dh_span_publish(span, kind, slot_size ? slot_size : span->length, 1);
    *place = (struct dh_place){span, (struct dh_record *)span->shared.records, (char *)span->shared.base};
    return true;
}

bool dh_slot_take(size_t needed, size_t headroom, struct dh_place *place)
{
    if (needed <= DH_FINE_SLOT_MAX)
        return dh_fine_slot_take(class_of(needed), true, place);
    if (needed <= DH_SLAB_SLOT_MAX)
        return dh_slab_take(class_of(needed), place);
    struct span *roomy = headroom ? dh_span_create(needed + headroom) : NULL;
    return dh_single_slot(roomy ? roomy : dh_span_create(needed), DH_SPAN_SINGLE, 0, place);
}

static bool is_empty(const struct span *slab)
{
    return slab->free_count == slab->shared.slot_count;
}

static void slab_destroy(struct span *slab)
{
    close_slab(slab);
    dh_span_destroy(slab);
}

void dh_slot_return(struct span *span, const struct dh_record *record)
{
    if (span->shared.slot_count == 1) {
        dh_span_destroy(span);
        return;
    }
    uint32_t index = (uint32_t)(record - (const struct dh_record *)span->shared.records);
    span->free_slots[index / 64] |= UINT64_C(1) << index % 64;
    span->first_free_word = (uint32_t)dh_min(span->first_free_word, index / 64);
    if (!span->free_count++)
        open_slab(span);
    /* A class keeps its last slab, or one block coming and going would make and destroy it each time. */
    else if (is_empty(span) && (span->previous_open || span->next_open))
        slab_destroy(span);
}

void dh_slabs_trim(void)
{
    for (size_t size_class = 0; size_class < CLASS_COUNT; size_class++) {
        while (size_class < DH_FINE_CLASSES && dh_recent_slots[size_class].count) {
            struct dh_place place = dh_recent_slots[size_class].places[--dh_recent_slots[size_class].count];
            dh_slot_return(place.span, place.record);
        }
        if (dh_open_slabs[size_class] && is_empty(dh_open_slabs[size_class]))
            slab_destroy(dh_open_slabs[size_class]);
    }
}
