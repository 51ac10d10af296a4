#include "inspect/roots.h"

#include "base/strings.h"
#include "inspect/code_cache.h"

enum { REGION_COUNT_MAX = 1 << 22 };

enum {
    CONTROL_BLOCK_MAX = 4096,
    CONTROL_BLOCK_ALIGNMENT = 64,
    THREADS_MAX = 1 << 20,
    LIST_SIZE = 16,
    IN_USE_LIST = 0,
    CACHED_LIST = 2
};

enum thread_stack_state {
    STACK_RUNNING,
    STACK_UNJOINED, /* only the control block is a root; it has the thread's return value */
    STACK_CACHED,
};

struct thread_stack {
    uint64_t start;
    uint64_t end;
    uint64_t control_block; /* the thread pointer, near the end */
    enum thread_stack_state state;
};

typedef DH_ARRAY(struct thread_stack) thread_stacks;

static int32_t thread_id_in(struct dh_heap *heap, uint64_t control_block)
{
    int32_t id = 1;
    if (heap->descriptor->tid_offset)
        dh_read(heap->reader, control_block + heap->descriptor->tid_offset, &id, sizeof id);
    return id;
}

/* glibc does not publish where the control block stores the stack's start and size. They are the only two
 * adjacent words in it that describe a range ending just above the control block. */
static bool find_extent(struct dh_heap *heap, struct thread_stack *stack)
{
    const uint8_t *bytes = dh_heap_bytes_safely(heap, stack->control_block, CONTROL_BLOCK_MAX);
    for (size_t at = 0; at + 16 <= CONTROL_BLOCK_MAX; at += 8) {
        uint64_t words[2];
        memcpy(words, bytes + at, sizeof words);
        stack->start = words[0];
        stack->end = words[0] + words[1];
        if (words[0] && words[1] > DH_PAGE && !(stack->start % DH_PAGE) &&
            stack->start < stack->control_block &&
            stack->end - stack->control_block - 1 < 2 * CONTROL_BLOCK_MAX)
            return true;
    }
    return false;
}

static void follow_list(struct dh_heap *heap, unsigned list, thread_stacks *stacks)
{
    uint64_t head = heap->descriptor->thread_lists + list * LIST_SIZE;
    struct dh_map seen = {0};
    for (uint64_t link = head;
         dh_read(heap->reader, link, &link, sizeof link) && link != head && seen.count < THREADS_MAX;) {
        void **was_seen = dh_map_at(heap->arena, &seen, link >> 1);
        struct thread_stack stack = {.control_block = link - heap->descriptor->thread_link_offset};
        if (*was_seen)
            return;
        *was_seen = heap;
        stack.state = list == CACHED_LIST                           ? STACK_CACHED
                      : thread_id_in(heap, stack.control_block) > 0 ? STACK_RUNNING
                                                                    : STACK_UNJOINED;
        if (find_extent(heap, &stack))
            DH_PUSH(heap->arena, stacks) = stack;
    }
}

/* A heuristic for when glibc's thread lists are unknown. A stack is a mapping above a guard page. At its top
 * is the thread control block, whose words 0 and 2 point to itself. */
static void guess_from_mapping(struct dh_heap *heap, const struct dh_mapping *mapping, thread_stacks *stacks)
{
    const struct dh_mapping *below = mapping - 1;
    if (*mapping->path || !mapping->writable || below->end != mapping->start || below->writable ||
        *below->path)
        return;
    uint64_t from = mapping->end - CONTROL_BLOCK_MAX;
    const uint8_t *bytes = dh_heap_bytes_safely(heap, from, CONTROL_BLOCK_MAX);
    for (size_t at = 0; at < CONTROL_BLOCK_MAX; at += CONTROL_BLOCK_ALIGNMENT) {
        uint64_t words[3];
        memcpy(words, bytes + at, sizeof words);
        if (words[0] != from + at || words[2] != words[0])
            continue;
        int32_t id = thread_id_in(heap, words[0]);
        DH_PUSH(heap->arena, stacks) = (struct thread_stack){mapping->start, mapping->end, words[0],
                                                             id > 0 ? STACK_RUNNING
                                                             : id   ? STACK_CACHED
                                                                    : STACK_UNJOINED};
        return;
    }
}

static uint64_t start_of_stack(const void *stack)
{
    return ((const struct thread_stack *)stack)->start;
}

/* Finds the stacks that glibc has mapped for threads, sorted by address. It caches them after a thread exits,
 * and their stale pointers must not count as roots. */
static thread_stacks find_thread_stacks(struct dh_heap *heap, const dh_mappings *mappings)
{
    thread_stacks stacks = {0};
    if (heap->descriptor->thread_lists) {
        follow_list(heap, IN_USE_LIST, &stacks);
        follow_list(heap, CACHED_LIST, &stacks);
    } else {
        for (size_t i = 1; i < mappings->count; i++)
            guess_from_mapping(heap, &mappings->items[i], &stacks);
    }
    DH_SORT(heap->arena, &stacks, start_of_stack);
    return stacks;
}

struct search {
    struct dh_heap *heap;
    struct dh_roots *roots;
    dh_pairs own; /* start and end of each of dbgheap's own mappings, ascending */
    size_t next_own;
    thread_stacks stacks;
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
        uint64_t end = dh_min(root.end, thread->pointer + CONTROL_BLOCK_MAX);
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

static bool is_running(const struct search *search, const struct thread_stack *stack)
{
    DH_EACH(thread, &search->roots->threads)
        if (thread->pointer == stack->control_block)
            return true;
    return stack->state == STACK_RUNNING;
}

/* The kernel may have merged the stacks of threads with each other, and with any other memory. */
static void add_mapping(struct search *search, const struct dh_mapping *mapping)
{
    struct dh_root rest = {DH_ROOT_MAPPING, mapping->start, mapping->end, NULL};
    for (; search->next_stack < search->stacks.count; search->next_stack++) {
        const struct thread_stack *stack = &search->stacks.items[search->next_stack];
        if (stack->control_block >= rest.end)
            break;
        if (stack->control_block < rest.start)
            continue;
        struct dh_root own = {DH_ROOT_MAPPING, dh_max(stack->start, rest.start), dh_min(stack->end, rest.end),
                              NULL};
        add_with_thread_locals(search, (struct dh_root){DH_ROOT_MAPPING, rest.start, own.start, NULL});
        if (is_running(search, stack))
            add_stack(search, own);
        else if (stack->state == STACK_UNJOINED)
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
    search.stacks = find_thread_stacks(heap, &search.roots->mappings);
    DH_EACH(mapping, &search.roots->mappings)
        if (may_contain_pointers(mapping))
            add_mapping(&search, mapping);
    add_vector_registers(&search);
    add_declared_regions(&search);
    search.roots->missing_bytes = count_missing_bytes(heap, &search.roots->mappings);
    return search.roots;
}
