#include "inspect/roots.h"

#include "base/strings.h"
#include "inspect/code_cache.h"
#include "inspect/thread_stacks.h"

enum { REGION_COUNT_MAX = 1 << 22 };

struct search {
    struct dh_heap *heap;
    struct dh_roots *roots;
    dh_pairs own; /* start and end of each of dbgheap's own mappings, ascending */
    size_t next_own;
    dh_thread_stacks stacks;
    size_t next_stack;
};

static void list_own_memory(struct search *search)
{
    struct dh_heap *heap = search->heap;
    DH_PUSH(heap->arena, &search->own) =
        (struct dh_pair){heap->descriptor->image_start, heap->descriptor->image_end};
    /* In the runtime's own process, growing this array may map more memory. That memory is newer than the
     * list of mappings, so it is not scanned anyway. */
    struct dh_region region = {.next = heap->descriptor->regions};
    for (uint64_t checkpoint = 0;
         region.next && region.next != checkpoint && search->own.count < REGION_COUNT_MAX;) {
        if (!(search->own.count & (search->own.count - 1)))
            checkpoint = region.next;
        if (!dh_read(heap->reader, region.next, &region, sizeof region))
            dh_fail(heap->arena,
                    "cannot read dbgheap's list of regions: the core is incomplete; take a new one");
        DH_PUSH(heap->arena, &search->own) = (struct dh_pair){region.start, region.start + region.length};
    }
    dh_sort_pairs(heap->arena, &search->own);
}

/* What else a spill area holds is stale, and would hide leaks. */
static void recover_threads(struct search *search)
{
    struct dh_translated_thread translated;
    DH_EACH(thread, &search->roots->threads)
        if (dh_recover_thread(search->heap, thread, &translated))
            DH_PUSH(search->heap->arena, &search->own) = (struct dh_pair){
                translated.spill_address, translated.spill_address + sizeof translated.spills};
}

/* Adds a root range, less dbgheap's own memory. Ranges must be added in ascending order. */
static void add_range(struct search *search, struct dh_root root)
{
    const dh_pairs *own = &search->own;
    while (root.start < root.end) {
        while (search->next_own < own->count && own->items[search->next_own].value <= root.start)
            search->next_own++;
        struct dh_pair hole = search->next_own < own->count ? own->items[search->next_own]
                                                            : (struct dh_pair){root.end, root.end};
        struct dh_root piece = root;
        piece.end = dh_min(root.end, hole.key);
        if (piece.start < piece.end)
            DH_PUSH(search->heap->arena, &search->roots->ranges) = piece;
        root.start = hole.value;
    }
}

/* Device mappings are skipped, because reading them can be slow or have side effects. */
static bool may_contain_pointers(const struct dh_mapping *mapping)
{
    const char *path = mapping->path;
    if (!*path || dh_has_any_prefix(path, (const char *[]){"[heap", "[stack", "[anon", NULL}))
        return mapping->readable;
    bool is_memory =
        *path == '/' && (!dh_starts_with(path, "/dev/") ||
                         dh_has_any_prefix(path, (const char *[]){"/dev/zero", "/dev/shm/", NULL}));
    return mapping->readable && mapping->writable && is_memory;
}

/* Adds `root`, and splits off the parts that are some thread's thread-local storage. */
static void add_with_thread_locals(struct search *search, struct dh_root root)
{
    DH_EACH(thread, &search->roots->threads) {
        if (thread->pointer < root.start || thread->pointer >= root.end)
            continue;
        uint64_t start = thread->pointer - dh_min(DH_TLS_BELOW(search->heap->descriptor->static_tls_size),
                                                  thread->pointer - root.start);
        uint64_t end = dh_min(root.end, thread->pointer + DH_CONTROL_BLOCK_MAX);
        add_range(search, (struct dh_root){root.kind, root.start, start, root.thread});
        add_range(search, (struct dh_root){DH_ROOT_THREAD_LOCAL, start, end, thread});
        root = (struct dh_root){DH_ROOT_MAPPING, end, root.end, NULL};
    }
    add_range(search, root);
}

/* Adds a stack from the stack pointer up. If no thread's stack pointer is in it, its thread is on another
 * stack, such as a coroutine's, and all of it may be in use. */
static void add_stack(struct search *search, struct dh_root root)
{
    DH_EACH(thread, &search->roots->threads) {
        uint64_t sp = thread->registers[DH_REGISTER_SP];
        if (sp < root.start || sp >= root.end)
            continue;
        uint64_t start =
            sp - dh_min(dh_is_in_system_call(thread->registers) ? 0 : thread->red_zone, sp - root.start);
        root = (struct dh_root){DH_ROOT_STACK, start, root.end, thread};
        break;
    }
    add_with_thread_locals(search, root);
}

static bool is_running(const struct search *search, const struct dh_thread_stack *stack)
{
    DH_EACH(thread, &search->roots->threads)
        if (thread->pointer == stack->control_block)
            return true;
    return stack->state == DH_STACK_RUNNING;
}

/* The kernel may have merged the stacks of threads with each other, and with any other memory. */
static void add_mapping(struct search *search, const struct dh_mapping *mapping)
{
    struct dh_root rest = {DH_ROOT_MAPPING, mapping->start, mapping->end, NULL};
    for (; search->next_stack < search->stacks.count; search->next_stack++) {
        const struct dh_thread_stack *stack = &search->stacks.items[search->next_stack];
        if (stack->control_block >= rest.end)
            break;
        if (stack->control_block < rest.start)
            continue;
        struct dh_root own = {DH_ROOT_MAPPING, dh_max(stack->start, rest.start), dh_min(stack->end, rest.end),
                              NULL};
        add_with_thread_locals(search, (struct dh_root){DH_ROOT_MAPPING, rest.start, own.start, NULL});
        if (is_running(search, stack))
            add_stack(search, own);
        else if (stack->state == DH_STACK_UNJOINED)
            add_range(search, (struct dh_root){DH_ROOT_MAPPING, stack->control_block, own.end, NULL});
        rest.start = own.end;
    }
    (dh_starts_with(mapping->path, "[stack") ? add_stack : add_with_thread_locals)(search, rest);
}

static void add_vector_registers(struct search *search)
{
    DH_EACH(thread, &search->roots->threads)
        if (thread->vectors_end && !dh_is_in_system_call(thread->registers))
            DH_PUSH(search->heap->arena, &search->roots->ranges) =
                (struct dh_root){DH_ROOT_STACK, thread->vectors_start, thread->vectors_end, thread};
}

/* Counts the writable memory that is missing from a core. The kernel also omits pages that were never
 * touched, which is harmless, so this relies on the runtime's list of ranges that the program excluded from
 * dumps. */
static uint64_t count_missing_bytes(struct dh_heap *heap, const dh_mappings *mappings)
{
    struct dh_reader *reader = heap->reader;
    uint64_t missing = 0;
    if (!reader->is_missing)
        return 0;
    for (size_t i = 0; i < dh_min(heap->descriptor->undumped_count, DH_MAX_UNDUMPED); i++) {
        struct dh_undumped range = heap->descriptor->undumped[i];
        missing += reader->is_missing(reader, (struct dh_addr_range){range.start, range.start + range.length})
                       ? range.length
                       : 0;
    }
    /* By default the kernel omits shared file mappings. It may also omit a library's unchanged data, which is
     * harmless and never starts at file offset 0. */
    DH_EACH(mapping, mappings)
        if (mapping->writable && !mapping->offset && *mapping->path == '/' &&
            reader->is_missing(reader, (struct dh_addr_range){mapping->start, mapping->end}))
            missing += mapping->end - mapping->start;
    return missing;
}

static void add_declared_regions(struct search *search)
{
    const struct dh_descriptor *descriptor = search->heap->descriptor;
    struct dh_addr_range region;
    for (uint64_t i = 0;
         i < descriptor->root_region_count &&
         dh_read(search->heap->reader, descriptor->root_regions + i * sizeof region, &region, sizeof region);
         i++)
        DH_EACH(mapping, &search->roots->mappings)
            if (mapping->readable && mapping->start < region.end && region.start < mapping->end)
                DH_PUSH(search->heap->arena, &search->roots->ranges) =
                    (struct dh_root){DH_ROOT_MAPPING, dh_max(region.start, mapping->start),
                                     dh_min(region.end, mapping->end), NULL};
}

struct dh_roots *dh_roots_find(struct dh_heap *heap)
{
    struct search search = {.heap = heap, .roots = DH_ARENA_NEW(heap->arena, struct dh_roots)};
    heap->reader->list_threads(heap->reader, heap->arena, &search.roots->threads);
    heap->reader->list_mappings(heap->reader, heap->arena, &search.roots->mappings);
    recover_threads(&search);
    list_own_memory(&search);
    search.stacks = dh_find_thread_stacks(heap, &search.roots->mappings);
    DH_EACH(mapping, &search.roots->mappings)
        if (may_contain_pointers(mapping))
            add_mapping(&search, mapping);
    add_vector_registers(&search);
    add_declared_regions(&search);
    search.roots->missing_bytes = count_missing_bytes(heap, &search.roots->mappings);
    return search.roots;
}
