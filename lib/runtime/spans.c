#include "runtime/spans.h"

#include "runtime/pages.h"

#include <sys/mman.h>

enum {
    ARENA_UNITS = 64,
    ARENA_SIZE = ARENA_UNITS * DH_UNIT,
    HUGE_PAGE = 2 << 20,
    RECORDS_PER_UNIT = 1024,
    /* A long overflow of the outermost block lands in the slack, and is reported rather than fatal. */
    ARENA_SLACK = 64 << 10,
    MAPPING_SLACK = 4 * DH_PAGE,
    EMPTY_ARENAS_KEPT = 16,
};

/* Lies below the arena's memory, behind an inaccessible page. */
struct arena {
    struct dh_record records[ARENA_UNITS][RECORDS_PER_UNIT];
    struct dh_region region;
    char *base;
    uint64_t free_units;
    struct arena *next_open;
    struct arena *previous_open;
    struct span spans[ARENA_UNITS];
};

struct mapped_span {
    struct span span;
    struct dh_region region;
    struct mapped_span *next_spare;
    struct dh_record records[DH_OWN_SLOTS_MAX];
    uint32_t freed_stacks[DH_OWN_SLOTS_MAX];
};

struct span **dh_span_map[1 << (DH_ADDRESS_BITS - 32)];

uint64_t dh_span_changes;

static struct arena *open_arenas; /* those with a free unit */
static size_t arena_count;
static size_t empty_arenas;
static struct mapped_span *spare_mapped_spans;

static bool prepare_map(uint64_t start, size_t length)
{
    if ((start + length) >> DH_ADDRESS_BITS)
        return false;
    for (uint64_t top = start >> 32; top <= (start + length - 1) >> 32; top++) {
        if (!dh_span_map[top])
            dh_span_map[top] = dh_table_map(sizeof(struct span *) << (32 - DH_UNIT_SHIFT));
        if (!dh_span_map[top])
            return false;
    }
    return true;
}

static void set_map(const struct span *span, struct span *value)
{
    for (uint64_t address = span->shared.base; address < span->shared.base + span->length; address += DH_UNIT)
        dh_span_map[address >> 32][(uint32_t)address >> DH_UNIT_SHIFT] = value;
}

static void open_arena(struct arena *arena)
{
    arena->previous_open = NULL;
    arena->next_open = open_arenas;
    if (open_arenas)
        open_arenas->previous_open = arena;
    open_arenas = arena;
}

static void close_arena(struct arena *arena)
{
    *(arena->previous_open ? &arena->previous_open->next_open : &open_arenas) = arena->next_open;
    if (arena->next_open)
        arena->next_open->previous_open = arena->previous_open;
}

static struct arena *arena_create(void)
{
    size_t before = dh_round_up(sizeof(struct arena), DH_PAGE) + DH_PAGE + ARENA_SLACK;
    size_t after = ARENA_SIZE + ARENA_SLACK + DH_PAGE;
    char *base = dh_map_aligned(before, after, HUGE_PAGE, 0);
    if (!base)
        return NULL;
    struct arena *arena = (struct arena *)(base - before);
    dh_region_add(&arena->region, arena, before + after);
    if (!prepare_map((uint64_t)base, ARENA_SIZE)) {
        dh_region_remove(&arena->region);
        return NULL;
    }
    dh_protect(base - ARENA_SLACK - DH_PAGE, DH_PAGE, PROT_NONE);
    dh_protect(base + ARENA_SIZE + ARENA_SLACK, DH_PAGE, PROT_NONE);
    /* Huge pages save most page faults, but would triple the memory of a small program. */
    if (arena_count++)
        dh_advise(base - ARENA_SLACK, ARENA_SIZE + 2 * ARENA_SLACK, MADV_HUGEPAGE);
    arena->base = base;
    arena->free_units = UINT64_MAX;
    empty_arenas++;
    open_arena(arena);
    return arena;
}

static void arena_destroy(struct arena *arena)
{
    close_arena(arena);
    arena_count--;
    empty_arenas--;
    dh_region_remove(&arena->region);
}

/* A bit for each unit at which `count` free ones begin. */
static uint64_t run_starts(const struct arena *arena, size_t count)
{
    uint64_t starts = arena->free_units;
    for (size_t i = 1; i < count && starts; i++)
        starts &= arena->free_units >> i;
    return starts;
}

static uint64_t units_of(const struct span *span)
{
    return ((UINT64_C(1) << span->length / DH_UNIT) - 1) << (span - span->arena->spans);
}

struct span *dh_span_create(size_t length)
{
    length = dh_round_up(length, DH_UNIT);
    if (length > DH_ARENA_SPAN_MAX)
        return dh_span_create_mapped(length, 0);
    struct arena *arena = open_arenas;
    while (arena && !run_starts(arena, length / DH_UNIT))
        arena = arena->next_open;
    if (!arena)
        arena = arena_create();
    if (!arena)
        return NULL;
    size_t unit = (size_t)__builtin_ctzll(run_starts(arena, length / DH_UNIT));
    struct span *span = &arena->spans[unit];
    *span = (struct span){
        .shared = {.base = (uint64_t)arena->base + unit * DH_UNIT, .records = (uint64_t)arena->records[unit]},
        .arena = arena,
        .length = length};
    empty_arenas -= arena->free_units == UINT64_MAX;
    arena->free_units &= ~units_of(span);
    if (!arena->free_units)
        close_arena(arena);
    return span;
}

static void keep_spare(struct mapped_span *mapped)
{
    mapped->next_spare = spare_mapped_spans;
    spare_mapped_spans = mapped;
}

struct span *dh_span_create_mapped(size_t length, uint64_t where)
{
    if (!spare_mapped_spans)
        spare_mapped_spans = dh_table_alloc(sizeof *spare_mapped_spans);
    struct mapped_span *mapped = spare_mapped_spans;
    length = dh_round_up(length, DH_UNIT);
    char *base = mapped ? dh_map_aligned(MAPPING_SLACK, length + MAPPING_SLACK, DH_UNIT, where) : NULL;
    if (!base)
        return NULL;
    dh_region_add(&mapped->region, base - MAPPING_SLACK, length + 2 * MAPPING_SLACK);
    if (!prepare_map((uint64_t)base, length)) {
        dh_region_remove(&mapped->region);
        return NULL;
    }
    spare_mapped_spans = mapped->next_spare;
    mapped->span = (struct span){.shared = {.base = (uint64_t)base,
                                            .records = (uint64_t)mapped->records,
                                            .freed_stacks = (uint64_t)mapped->freed_stacks},
                                 .length = length};
    return &mapped->span;
}

void dh_span_publish(struct span *span, enum dh_span_kind kind, size_t slot_size, size_t slot_count)
{
    span->shared.kind = kind;
    span->shared.slot_size = slot_size;
    span->shared.slot_count = (uint32_t)slot_count;
    span->reciprocal = slot_count > 1 ? (UINT64_C(1) << DH_RECIPROCAL_BITS) / slot_size + 1 : 0;
    span->shared.next = dh_state.spans;
    memset((void *)span->shared.records, 0, slot_count * sizeof(struct dh_record));
    if (dh_state.spans)
        ((struct span *)dh_state.spans)->previous = span;
    DH_IN_ORDER();
    dh_state.spans = (uint64_t)span;
    set_map(span, span);
    dh_span_changes++;
}

void dh_span_destroy(struct span *span)
{
    *(span->previous ? &span->previous->shared.next : &dh_state.spans) = span->shared.next;
    if (span->shared.next)
        ((struct span *)span->shared.next)->previous = span->previous;
    set_map(span, NULL);
    dh_span_changes++;
    struct arena *arena = span->arena;
    if (!arena) {
        dh_region_remove(&((struct mapped_span *)span)->region);
        keep_spare((struct mapped_span *)span);
        return;
    }
    if (!arena->free_units)
        open_arena(arena);
    arena->free_units |= units_of(span);
    if (arena->free_units == UINT64_MAX && ++empty_arenas > EMPTY_ARENAS_KEPT)
        arena_destroy(arena);
}

bool dh_spans_trim(void)
{
    bool any = open_arenas != NULL;
    for (struct arena *arena = open_arenas, *next; arena; arena = next) {
        next = arena->next_open;
        if (arena->free_units == UINT64_MAX) {
            arena_destroy(arena);
            continue;
        }
        for (size_t unit = 0; unit < ARENA_UNITS; unit++)
            if (arena->free_units >> unit & 1)
                dh_advise(arena->base + unit * DH_UNIT, DH_UNIT, MADV_DONTNEED);
    }
    return any;
}
