#include "inspect/heap.h"

#include <inttypes.h>

enum { SLOT_COUNT_MAX = 1024, SPAN_COUNT_MAX = 1 << 24 };
#define ADDRESS_LIMIT (UINT64_C(1) << 56)

static _Noreturn void fail_unreadable(struct dh_arena *arena, const char *what, uint64_t address)
{
    dh_fail(arena,
            "cannot read %s at 0x%" PRIx64
            ": the core is incomplete or the process has ended; take a new core",
            what, address);
}

static const void *fetch(struct dh_arena *arena, struct dh_reader *reader, const char *what, uint64_t address,
                         size_t length)
{
    const void *mapped = reader->map ? reader->map(reader, address, length) : NULL;
    if (mapped && (uintptr_t)mapped % 8 == 0)
        return mapped;
    void *copy = dh_alloc(arena, length, 1);
    if (!dh_read(reader, address, copy, length))
        fail_unreadable(arena, what, address);
    return copy;
}

const struct dh_descriptor *dh_descriptor_read(struct dh_arena *arena, struct dh_reader *reader)
{
    const char *what = "dbgheap's descriptor";
    const struct dh_descriptor *head =
        fetch(arena, reader, what, reader->descriptor, offsetof(struct dh_descriptor, self));
    if (memcmp(head->magic, (char[])DH_MAGIC, DH_MAGIC_SIZE) != 0)
        dh_fail(arena,
                "dbgheap's descriptor is overwritten, so the heap cannot be found; rerun with --guard-pages");
    if (!head->version || head->version > DH_LAYOUT_VERSION)
        dh_fail(arena,
                "the heap has layout version %u, but this dbgheap reads only 1 to %d; use a newer dbgheap",
                head->version, DH_LAYOUT_VERSION);
    size_t size = head->version == 1   ? DH_DESCRIPTOR_1_SIZE
                  : head->version == 2 ? DH_DESCRIPTOR_2_SIZE
                                       : sizeof *head;
    const struct dh_descriptor *descriptor = fetch(arena, reader, what, reader->descriptor, size);
    if (size < sizeof *descriptor)
        descriptor = memcpy(DH_ARENA_NEW(arena, struct dh_descriptor), descriptor, size);
    if (descriptor->self != reader->descriptor)
        dh_fail(arena, "libdbgheap is loaded but not yet relocated; run on to main and try again");
    if (descriptor->bypassed)
        dh_fail(arena,
                "the program has its own malloc, so dbgheap sees none of its blocks; build it with libc's");
    return descriptor;
}

static bool span_is_plausible(const struct dh_span *span)
{
    if (span->kind > DH_SPAN_GUARDED || !span->slot_count || span->slot_count > SLOT_COUNT_MAX)
        return false;
    if ((span->base | span->slot_size | span->size | span->header_offset) >=
        ADDRESS_LIMIT / SLOT_COUNT_MAX * 4)
        return false;
    if (span->slot_size < DH_HEADER_SIZE + DH_RIGHT_REDZONE_MIN ||
        (span->base | span->slot_size) % DH_ALIGNMENT)
        return false;
    return span->kind != DH_SPAN_SLAB ||
           (span->slot_size <= DH_SLAB_SLOT_MAX && span->slot_size * span->slot_count <= DH_SLAB_LENGTH_MAX);
}

static _Noreturn void fail_tables(struct dh_arena *arena, uint64_t address)
{
    dh_fail(arena,
            "dbgheap's own span table is damaged at 0x%" PRIx64 " by a wild write; rerun with --guard-pages",
            address);
}

static uint64_t span_base(const void *view)
{
    return ((const struct dh_span_view *)view)->span.base;
}

static void read_spans(struct dh_heap *heap)
{
    uint64_t checkpoint = 0; /* Brent's cycle detection: it moves at each power of two */
    for (uint64_t address = heap->descriptor->spans; address;) {
        const struct dh_span *span = fetch(heap->arena, heap->reader, "a span", address, sizeof *span);
        size_t count = heap->spans.count;
        if (address == checkpoint || count == SPAN_COUNT_MAX || !span_is_plausible(span))
            fail_tables(heap->arena, address);
        if (!(count & (count + 1)))
            checkpoint = address;
        DH_PUSH(heap->arena, &heap->spans) =
            (struct dh_span_view){.span = *span, .end = span->base + span->slot_size * span->slot_count};
        address = span->next;
    }
    DH_SORT(heap->arena, &heap->spans, span_base);
}

static void read_slot_metadata(struct dh_heap *heap)
{
    uint64_t previous_end = 0;
    DH_EACH(view, &heap->spans) {
        if (view->span.base < previous_end)
            fail_tables(heap->arena, view->span.base);
        previous_end = view->end;
        dh_progress(heap->arena, "reading the heap", (uint64_t)(view - heap->spans.items), heap->spans.count);
        view->slots = fetch(heap->arena, heap->reader, "a span's slot metadata", view->span.metadata,
                            view->span.slot_count * sizeof(struct dh_slot_meta));
        view->first_index = heap->slot_count;
        heap->slot_count += view->span.slot_count;
    }
}

uint64_t dh_heap_variable(struct dh_heap *heap, uint64_t address, size_t size)
{
    uint64_t value = 0;
    const void *mapped = heap->reader->map ? heap->reader->map(heap->reader, address, size) : NULL;
    if (mapped)
        memcpy(&value, mapped, size);
    else if (!dh_read(heap->reader, address, &value, size))
        fail_unreadable(heap->arena, "dbgheap's variables", address);
    return value;
}

static struct dh_heap *read_variables(struct dh_arena *arena, struct dh_reader *reader)
{
    struct dh_heap *heap = DH_ARENA_NEW(arena, struct dh_heap);
    heap->arena = arena;
    heap->reader = reader;
    heap->descriptor = dh_descriptor_read(arena, reader);
    heap->next_number = dh_heap_variable(heap, heap->descriptor->next_number, sizeof(long));
    heap->flags = (int)dh_heap_variable(heap, heap->descriptor->flags, sizeof(int));
    heap->is_changing = heap->descriptor->lock;
    heap->counters = heap->descriptor->counters;
    heap->skipped_numbers = heap->descriptor->skipped_numbers;
    for (uint64_t i = 0; i < dh_min(heap->descriptor->thread_heap_count, DH_MAX_THREAD_HEAPS); i++) {
        struct dh_thread_heap_state thread_heap = {0};
        dh_read(reader, heap->descriptor->thread_heaps[i], &thread_heap, sizeof thread_heap);
        heap->is_changing |= thread_heap.lock != 0;
        heap->skipped_numbers += thread_heap.end_number - thread_heap.next_number;
        dh_add_counters(&heap->counters, &thread_heap.counters);
        heap->counters.peak_bytes = i + 1 < heap->descriptor->thread_heap_count
                                        ? heap->counters.peak_bytes
                                        : dh_max(heap->counters.peak_bytes, dh_bytes_in_use(&heap->counters));
    }
    return heap;
}

struct dh_heap *dh_heap_open(struct dh_arena *arena, struct dh_reader *reader)
{
    struct dh_heap *heap = read_variables(arena, reader);
    read_spans(heap);
    read_slot_metadata(heap);
    return heap;
}

struct dh_heap *dh_heap_reopen(struct dh_arena *arena, const struct dh_heap *earlier)
{
    struct dh_heap *heap = read_variables(arena, earlier->reader);
    heap->spans = earlier->spans;
    heap->slot_count = earlier->slot_count;
    return heap;
}

/* The last span whose `field` is at most `value`, or the first. */
DH_INLINE struct dh_span_view *search_spans(const struct dh_heap *heap, size_t field, uint64_t value)
{
    struct dh_span_view *view = heap->spans.items;
    for (size_t count = heap->spans.count; count > 1; count -= count / 2) {
        struct dh_span_view *middle = view + count / 2;
        view = *(const uint64_t *)((const char *)middle + field) <= value ? middle : view;
    }
    return view;
}

bool dh_heap_find(struct dh_heap *heap, uint64_t address, struct dh_block *block)
{
    struct dh_span_view *view = heap->last_span;
    if (!view || address < view->span.base || address >= view->end) {
        if (!heap->spans.count)
            return false;
        view = search_spans(heap, offsetof(struct dh_span_view, span.base), address);
        if (address < view->span.base || address >= view->end)
            return false;
        heap->last_span = view;
    }
    return dh_span_block(view, (address - view->span.base) / view->span.slot_size, block);
}

bool dh_heap_find_number(struct dh_heap *heap, uint64_t number, struct dh_block *block)
{
    DH_EACH_BLOCK(*block, heap)
        if (number && block->meta.number == number)
            return true;
    return false;
}

struct dh_block dh_heap_block(struct dh_heap *heap, uint64_t index)
{
    struct dh_span_view *view = heap->last_span;
    if (!view || index - view->first_index >= view->span.slot_count)
        view = search_spans(heap, offsetof(struct dh_span_view, first_index), index);
    struct dh_block block = {.view = view};
    dh_span_block(view, index - view->first_index, &block);
    return block;
}

dh_pairs dh_heap_list(struct dh_heap *heap, uint64_t since,
                      bool (*accept)(const struct dh_block *block, void *context), void *context)
{
    dh_pairs list = {0};
    struct dh_block block;
    DH_EACH_BLOCK(block, heap)
        if (dh_is_listed(block.meta) && block.meta.number > since && (!accept || accept(&block, context)))
            DH_PUSH(heap->arena, &list) = (struct dh_pair){~(uint64_t)block.meta.number, block.index};
    dh_sort_pairs(heap->arena, &list);
    return list;
}

const uint8_t *dh_heap_bytes_safely(struct dh_heap *heap, uint64_t address, size_t length)
{
    if (!heap->window)
        heap->window = dh_alloc(heap->arena, DH_WINDOW, 1);
    dh_read_around_holes(heap->reader, address, heap->window, length);
    return heap->window;
}

/* Unreadable pages inside a block are no error, since the program may have protected them. If the whole range
 * is unreadable, the core is incomplete. */
static const uint8_t *view_of(struct dh_heap *heap, uint64_t address, size_t length, uint8_t **buffer,
                              size_t capacity)
{
    struct dh_reader *reader = heap->reader;
    const uint8_t *mapped = reader->map ? reader->map(reader, address, length) : NULL;
    if (mapped)
        return mapped;
    uint8_t *copy = *buffer = *buffer ? *buffer : dh_alloc(heap->arena, capacity, 1);
    if (dh_read_around_holes(reader, address, copy, length) == length && length)
        fail_unreadable(heap->arena, "the heap", address);
    return copy;
}

const uint8_t *dh_heap_bytes(struct dh_heap *heap, struct dh_span_view *view, uint64_t address, size_t length)
{
    if (view->span.kind != DH_SPAN_SLAB)
        return view_of(heap, address, length, &heap->window, DH_WINDOW);
    size_t slab_length = view->end - view->span.base;
    if (!view->bytes)
        view->bytes = view_of(heap, view->span.base, slab_length, &(uint8_t *){NULL}, slab_length);
    return view->bytes + (address - view->span.base);
}

const uint8_t *dh_heap_slab_once(struct dh_heap *heap, const struct dh_span_view *view)
{
    if (view->bytes)
        return view->bytes;
    return view_of(heap, view->span.base, view->end - view->span.base, &heap->slab_buffer,
                   DH_SLAB_LENGTH_MAX);
}

_CrtMemBlockHeader dh_block_header(struct dh_heap *heap, const struct dh_block *block)
{
    _CrtMemBlockHeader header = {0};
    if (!dh_block_has_bytes(block))
        return header;
    const uint8_t *bytes =
        dh_heap_bytes(heap, block->view, block->extent.data - DH_HEADER_SIZE, DH_HEADER_SIZE);
    /* Some releases of gcore give up on a mapping at its first guard page, and leave zeroes. */
    if (block->view->span.kind == DH_SPAN_GUARDED && !block->meta.in_transition &&
        dh_is_filled(bytes, DH_HEADER_SIZE, 0) &&
        dh_is_filled(dh_heap_bytes(heap, block->view, block->slot, DH_PAGE), DH_PAGE, 0))
        dh_fail(heap->arena,
                "the core lacks the guarded blocks, which gcore could not read; use a kernel core, "
                "--pid, or run with --guard-method=mprotect");
    memcpy(&header, dh_heap_bytes(heap, block->view, block->extent.data - DH_HEADER_SIZE, DH_HEADER_SIZE),
           sizeof header);
    return header;
}
