#include "runtime/heap/spans.h"

#include "runtime/heap/shadow.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/pages.h"

#include <sys/mman.h>

enum {
    SEGMENT_SLICES = 64,
    SEGMENT_SIZE = SEGMENT_SLICES * DH_SLICE,
    HUGE_PAGE = 2 << 20,
    SLOTS_PER_SLICE = 1024,
    /* A long overflow of the outermost block lands in this padding, and is reported instead of crashing. */
    SEGMENT_SLACK = 64 << 10,
    MAPPING_SLACK = 4 * DH_PAGE,
    EMPTY_SEGMENTS_KEPT = 16,
};

/* A 4 MiB mapping from which spans are cut, in slices of 64 KiB. This structure lies below that memory, with
 * an inaccessible page in between. */
struct segment {
    struct dh_slot_meta metadata[SEGMENT_SLICES][SLOTS_PER_SLICE];
    struct dh_region region;
    char *base;
    uint64_t free_slices;
    struct segment *next_partial;
    struct segment *prev_partial;
    struct dh_rt_span spans[SEGMENT_SLICES];
};

struct mapped_span {
    struct dh_rt_span span;
    struct dh_region region;
    struct mapped_span *next_spare;
    bool is_slab;
    struct dh_slot_meta metadata[]; /* one for each slot, then a free stack id for each */
};

/* What an entry of dh_span_map points to: the slices of 4 GiB. */
enum { MAP_SLICES = 1 << (32 - DH_SLICE_SHIFT) };
struct slice_table {
    struct dh_rt_span *spans[MAP_SLICES];
    bool was_used[MAP_SLICES];
};

struct dh_rt_span **dh_span_map[1 << (DH_ADDRESS_BITS - 32)];

uint64_t dh_span_changes;

static struct segment *partial_segments; /* those with a free slice */
static size_t segment_count;
static size_t empty_segments;
static struct mapped_span *spare_mapped_spans[2]; /* by is_slab */

static bool prepare_map(uint64_t start, size_t length)
{
    if ((start + length) >> DH_ADDRESS_BITS)
        return false;
    for (uint64_t top = start >> 32; top <= (start + length - 1) >> 32; top++) {
        if (!dh_span_map[top])
            dh_span_map[top] = dh_internal_mmap(sizeof(struct slice_table));
        if (!dh_span_map[top])
            return false;
    }
    return true;
}

static void set_map(const struct dh_rt_span *span, struct dh_rt_span *value)
{
    for (uint64_t address = span->desc.base; address < span->desc.base + span->length; address += DH_SLICE) {
        struct slice_table *table = (struct slice_table *)dh_span_map[address >> 32];
        table->spans[(uint32_t)address >> DH_SLICE_SHIFT] = value;
        table->was_used[(uint32_t)address >> DH_SLICE_SHIFT] |= !value;
    }
}

bool dh_was_in_earlier_span(uint64_t address)
{
    const struct slice_table *table =
        address >> DH_ADDRESS_BITS ? NULL : (const struct slice_table *)dh_span_map[address >> 32];
    return table && table->was_used[(uint32_t)address >> DH_SLICE_SHIFT];
}

static void partial_insert(struct segment *segment)
{
    segment->prev_partial = NULL;
    segment->next_partial = partial_segments;
    if (partial_segments)
        partial_segments->prev_partial = segment;
    partial_segments = segment;
}

static void partial_remove(struct segment *segment)
{
    *(segment->prev_partial ? &segment->prev_partial->next_partial : &partial_segments) =
        segment->next_partial;
    if (segment->next_partial)
        segment->next_partial->prev_partial = segment->prev_partial;
}

static struct segment *segment_create(void)
{
    size_t before = dh_round_up(sizeof(struct segment), DH_PAGE) + DH_PAGE + SEGMENT_SLACK;
    size_t after = SEGMENT_SIZE + SEGMENT_SLACK + DH_PAGE;
    char *base = dh_map_aligned(before, after, HUGE_PAGE, 0);
    if (!base)
        return NULL;
    struct segment *segment = (struct segment *)(base - before);
    dh_region_add(&segment->region, segment, before + after);
    if (!prepare_map((uint64_t)base, SEGMENT_SIZE)) {
        dh_region_remove(&segment->region);
        return NULL;
    }
    dh_protect(base - SEGMENT_SLACK - DH_PAGE, DH_PAGE, PROT_NONE);
    dh_protect(base + SEGMENT_SIZE + SEGMENT_SLACK, DH_PAGE, PROT_NONE);
    /* Huge pages save most page faults, but would triple the memory of a small program. */
    if (segment_count++)
        dh_advise(base - SEGMENT_SLACK, SEGMENT_SIZE + 2 * SEGMENT_SLACK, MADV_HUGEPAGE);
    dh_poison((uint64_t)base - SEGMENT_SLACK, SEGMENT_SIZE + 2 * SEGMENT_SLACK);
    segment->base = base;
    segment->free_slices = UINT64_MAX;
    empty_segments++;
    partial_insert(segment);
    return segment;
}

/* The program may map something else there. */
static void unmap(struct dh_region *region)
{
    dh_unpoison(region->start, region->length);
    dh_region_remove(region);
}

static void segment_destroy(struct segment *segment)
{
    partial_remove(segment);
    segment_count--;
    empty_segments--;
    unmap(&segment->region);
}

/* A bit for each slice that starts a run of `count` free slices. */
static uint64_t run_starts(const struct segment *segment, size_t count)
{
    uint64_t starts = segment->free_slices;
    for (size_t i = 1; i < count && starts; i++)
        starts &= segment->free_slices >> i;
    return starts;
}

static uint64_t slices_of(const struct dh_rt_span *span)
{
    return ((UINT64_C(1) << span->length / DH_SLICE) - 1) << (span - span->segment->spans);
}

struct dh_rt_span *dh_span_create(size_t length)
{
    length = dh_round_up(length, DH_SLICE);
    if (length > DH_SEGMENT_SPAN_MAX)
        return dh_span_create_mapped(length, 0, false);
    struct segment *segment = partial_segments;
    while (segment && !run_starts(segment, length / DH_SLICE))
        segment = segment->next_partial;
    if (!segment)
        segment = segment_create();
    if (!segment)
        return NULL;
    size_t slice = (size_t)__builtin_ctzll(run_starts(segment, length / DH_SLICE));
    struct dh_rt_span *span = &segment->spans[slice];
    *span = (struct dh_rt_span){.desc = {.base = (uint64_t)segment->base + slice * DH_SLICE,
                                         .metadata = (uint64_t)segment->metadata[slice]},
                                .segment = segment,
                                .length = length};
    empty_segments -= segment->free_slices == UINT64_MAX;
    segment->free_slices &= ~slices_of(span);
    if (!segment->free_slices)
        partial_remove(segment);
    return span;
}

static void keep_spare(struct mapped_span *mapped)
{
    mapped->next_spare = spare_mapped_spans[mapped->is_slab];
    spare_mapped_spans[mapped->is_slab] = mapped;
}

struct dh_rt_span *dh_span_create_mapped(size_t length, uint64_t where, bool is_slab)
{
    size_t slots = is_slab ? DH_MAPPED_SLOTS_MAX : 1;
    if (!spare_mapped_spans[is_slab])
        spare_mapped_spans[is_slab] = dh_internal_alloc(
            sizeof(struct mapped_span) + slots * (sizeof(struct dh_slot_meta) + sizeof(uint32_t)));
    struct mapped_span *mapped = spare_mapped_spans[is_slab];
    length = dh_round_up(length, DH_SLICE);
    char *base = mapped ? dh_map_aligned(MAPPING_SLACK, length + MAPPING_SLACK, DH_SLICE, where) : NULL;
    if (!base)
        return NULL;
    dh_region_add(&mapped->region, base - MAPPING_SLACK, length + 2 * MAPPING_SLACK);
    if (!prepare_map((uint64_t)base, length)) {
        dh_region_remove(&mapped->region);
        return NULL;
    }
    dh_poison((uint64_t)base - MAPPING_SLACK, MAPPING_SLACK);
    dh_poison((uint64_t)base + length, MAPPING_SLACK);
    spare_mapped_spans[is_slab] = mapped->next_spare;
    mapped->is_slab = is_slab;
    mapped->span = (struct dh_rt_span){.desc = {.base = (uint64_t)base,
                                                .metadata = (uint64_t)mapped->metadata,
                                                .freed_stacks = (uint64_t)(mapped->metadata + slots)},
                                       .length = length};
    return &mapped->span;
}

void dh_span_publish(struct dh_rt_span *span, enum dh_span_kind kind, size_t slot_size, size_t slot_count)
{
    span->desc.kind = kind;
    span->desc.slot_size = slot_size;
    span->desc.slot_count = (uint32_t)slot_count;
    span->reciprocal = slot_count > 1 ? (UINT64_C(1) << DH_RECIPROCAL_BITS) / slot_size + 1 : 0;
    span->desc.next = dh_heap_descriptor.spans;
    memset((void *)span->desc.metadata, 0, slot_count * sizeof(struct dh_slot_meta));
    if (dh_heap_descriptor.spans)
        ((struct dh_rt_span *)dh_heap_descriptor.spans)->previous = span;
    DH_COMPILER_BARRIER();
    dh_heap_descriptor.spans = (uint64_t)span;
    set_map(span, span);
    dh_span_changes++;
}

void dh_span_destroy(struct dh_rt_span *span)
{
    *(span->previous ? &span->previous->desc.next : &dh_heap_descriptor.spans) = span->desc.next;
    if (span->desc.next)
        ((struct dh_rt_span *)span->desc.next)->previous = span->previous;
    set_map(span, NULL);
    dh_span_changes++;
    struct segment *segment = span->segment;
    if (!segment) {
        unmap(&((struct mapped_span *)span)->region);
        keep_spare((struct mapped_span *)span);
        return;
    }
    if (!segment->free_slices)
        partial_insert(segment);
    segment->free_slices |= slices_of(span);
    if (segment->free_slices == UINT64_MAX && ++empty_segments > EMPTY_SEGMENTS_KEPT)
        segment_destroy(segment);
}

bool dh_spans_trim(void)
{
    bool any = partial_segments != NULL;
    for (struct segment *segment = partial_segments, *next; segment; segment = next) {
        next = segment->next_partial;
        if (segment->free_slices == UINT64_MAX) {
            segment_destroy(segment);
            continue;
        }
        for (size_t slice = 0; slice < SEGMENT_SLICES; slice++)
            if (segment->free_slices >> slice & 1)
                dh_advise(segment->base + slice * DH_SLICE, DH_SLICE, MADV_DONTNEED);
    }
    return any;
}
