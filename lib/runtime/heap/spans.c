#include "runtime/heap/spans.h"

#include "runtime/os/descriptor.h"
#include "runtime/os/pages.h"

#include <sys/mman.h>

enum {
    TRACT_UNITS = 64,
    TRACT_SIZE = TRACT_UNITS * DH_SLICE,
    HUGE_PAGE = 2 << 20,
    RECORDS_PER_UNIT = 1024,
    /* A long overflow of the outermost block lands in the slack, and is reported rather than fatal. */
    TRACT_SLACK = 64 << 10,
    MAPPING_SLACK = 4 * DH_PAGE,
    EMPTY_TRACTS_KEPT = 16,
};

/* Lies below the tract's memory, behind an inaccessible page. */
struct segment {
    struct dh_slot_meta records[TRACT_UNITS][RECORDS_PER_UNIT];
    struct dh_region region;
    char *base;
    uint64_t free_units;
    struct segment *next_open;
    struct segment *previous_open;
    struct dh_rt_span spans[TRACT_UNITS];
};

struct mapped_span {
    struct dh_rt_span span;
    struct dh_region region;
    struct mapped_span *next_spare;
    bool is_slab;
    struct dh_slot_meta
        records[]; /* one, or DH_OWN_SLOTS_MAX for a slab; then as many stacks that freed them */
};

struct dh_rt_span **dh_span_map[1 << (DH_ADDRESS_BITS - 32)];

uint64_t dh_span_changes;

static struct segment *partial_segments; /* those with a free unit */
static size_t tract_count;
static size_t empty_tracts;
static struct mapped_span *spare_mapped_spans[2]; /* by is_slab */

static bool prepare_map(uint64_t start, size_t length)
{
    if ((start + length) >> DH_ADDRESS_BITS)
        return false;
    for (uint64_t top = start >> 32; top <= (start + length - 1) >> 32; top++) {
        if (!dh_span_map[top])
            dh_span_map[top] = dh_internal_mmap(sizeof(struct dh_rt_span *) << (32 - DH_SLICE_SHIFT));
        if (!dh_span_map[top])
            return false;
    }
    return true;
}

static void set_map(const struct dh_rt_span *span, struct dh_rt_span *value)
{
    for (uint64_t address = span->desc.base; address < span->desc.base + span->length; address += DH_SLICE)
        dh_span_map[address >> 32][(uint32_t)address >> DH_SLICE_SHIFT] = value;
}

static void open_tract(struct segment *segment)
{
    segment->previous_open = NULL;
    segment->next_open = partial_segments;
    if (partial_segments)
        partial_segments->previous_open = segment;
    partial_segments = segment;
}

static void close_tract(struct segment *segment)
{
    *(segment->previous_open ? &segment->previous_open->next_open : &partial_segments) = segment->next_open;
    if (segment->next_open)
        segment->next_open->previous_open = segment->previous_open;
}

static struct segment *tract_create(void)
{
    size_t before = dh_round_up(sizeof(struct segment), DH_PAGE) + DH_PAGE + TRACT_SLACK;
    size_t after = TRACT_SIZE + TRACT_SLACK + DH_PAGE;
    char *base = dh_map_aligned(before, after, HUGE_PAGE, 0);
    if (!base)
        return NULL;
    struct segment *segment = (struct segment *)(base - before);
    dh_region_add(&segment->region, segment, before + after);
    if (!prepare_map((uint64_t)base, TRACT_SIZE)) {
        dh_region_remove(&segment->region);
        return NULL;
    }
    dh_protect(base - TRACT_SLACK - DH_PAGE, DH_PAGE, PROT_NONE);
    dh_protect(base + TRACT_SIZE + TRACT_SLACK, DH_PAGE, PROT_NONE);
    /* Huge pages save most page faults, but would triple the memory of a small program. */
    if (tract_count++)
        dh_advise(base - TRACT_SLACK, TRACT_SIZE + 2 * TRACT_SLACK, MADV_HUGEPAGE);
    segment->base = base;
    segment->free_units = UINT64_MAX;
    empty_tracts++;
    open_tract(segment);
    return segment;
}

static void tract_destroy(struct segment *segment)
{
    close_tract(segment);
    tract_count--;
    empty_tracts--;
    dh_region_remove(&segment->region);
}

/* A bit for each unit at which `count` free ones begin. */
static uint64_t run_starts(const struct segment *segment, size_t count)
{
    uint64_t starts = segment->free_units;
    for (size_t i = 1; i < count && starts; i++)
        starts &= segment->free_units >> i;
    return starts;
}

static uint64_t units_of(const struct dh_rt_span *span)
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
        segment = segment->next_open;
    if (!segment)
        segment = tract_create();
    if (!segment)
        return NULL;
    size_t unit = (size_t)__builtin_ctzll(run_starts(segment, length / DH_SLICE));
    struct dh_rt_span *span = &segment->spans[unit];
    *span = (struct dh_rt_span){.desc = {.base = (uint64_t)segment->base + unit * DH_SLICE,
                                         .records = (uint64_t)segment->records[unit]},
                                .segment = segment,
                                .length = length};
    empty_tracts -= segment->free_units == UINT64_MAX;
    segment->free_units &= ~units_of(span);
    if (!segment->free_units)
        close_tract(segment);
    return span;
}

static void keep_spare(struct mapped_span *mapped)
{
    mapped->next_spare = spare_mapped_spans[mapped->is_slab];
    spare_mapped_spans[mapped->is_slab] = mapped;
}

struct dh_rt_span *dh_span_create_mapped(size_t length, uint64_t where, bool is_slab)
{
    size_t slots = is_slab ? DH_OWN_SLOTS_MAX : 1;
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
    spare_mapped_spans[is_slab] = mapped->next_spare;
    mapped->is_slab = is_slab;
    mapped->span = (struct dh_rt_span){.desc = {.base = (uint64_t)base,
                                                .records = (uint64_t)mapped->records,
                                                .freed_stacks = (uint64_t)(mapped->records + slots)},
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
    memset((void *)span->desc.records, 0, slot_count * sizeof(struct dh_slot_meta));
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
        dh_region_remove(&((struct mapped_span *)span)->region);
        keep_spare((struct mapped_span *)span);
        return;
    }
    if (!segment->free_units)
        open_tract(segment);
    segment->free_units |= units_of(span);
    if (segment->free_units == UINT64_MAX && ++empty_tracts > EMPTY_TRACTS_KEPT)
        tract_destroy(segment);
}

bool dh_spans_trim(void)
{
    bool any = partial_segments != NULL;
    for (struct segment *segment = partial_segments, *next; segment; segment = next) {
        next = segment->next_open;
        if (segment->free_units == UINT64_MAX) {
            tract_destroy(segment);
            continue;
        }
        for (size_t unit = 0; unit < TRACT_UNITS; unit++)
            if (segment->free_units >> unit & 1)
                dh_advise(segment->base + unit * DH_SLICE, DH_SLICE, MADV_DONTNEED);
    }
    return any;
}
