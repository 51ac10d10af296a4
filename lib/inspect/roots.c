#include "inspect/roots.h"

#include "base/strings.h"

enum { CONTROL_BLOCK_ALIGNMENT = 64, CONTROL_BLOCK_MAX = 4096, REGION_COUNT_MAX = 1 << 22 };

struct search {
    struct dh_heap *heap;
    struct dh_roots *roots;
    dh_pairs own; /* start and end of dbgheap's memory, rising */
    size_t own_passed;
};

static void list_own_memory(struct search *search)
{
    struct dh_heap *heap = search->heap;
    DH_PUSH(heap->arena, &search->own) =
        (struct dh_pair){heap->descriptor->image_start, heap->descriptor->image_end};
    /* Inside the process this very array may map memory. That is newer than the list of mappings, so not in
     * it. */
    struct dh_region region = {.next = heap->descriptor->regions};
    for (uint64_t landmark = 0;
         region.next && region.next != landmark && search->own.count < REGION_COUNT_MAX;) {
        if (!(search->own.count & (search->own.count - 1)))
            landmark = region.next;
        if (!dh_read(heap->reader, region.next, &region, sizeof region))
            dh_fail(heap->arena,
                    "cannot read dbgheap's list of regions: the core is incomplete; take a new one");
        DH_PUSH(heap->arena, &search->own) = (struct dh_pair){region.start, region.start + region.length};
    }
    dh_sort_pairs(heap->arena, &search->own);
}

/* Ranges must come in rising order. */
static void add_range(struct search *search, struct dh_root root)
{
    const dh_pairs *own = &search->own;
    while (root.start < root.end) {
        while (search->own_passed < own->count && own->items[search->own_passed].value <= root.start)
            search->own_passed++;
        struct dh_pair hole = search->own_passed < own->count ? own->items[search->own_passed]
                                                              : (struct dh_pair){root.end, root.end};
        struct dh_root piece = root;
        piece.end = dh_min(root.end, hole.key);
        if (piece.start < piece.end)
            DH_PUSH(search->heap->arena, &search->roots->ranges) = piece;
        root.start = hole.value;
    }
}

static bool is_anonymous(const struct dh_mapping *mapping)
{
    const char *path = mapping->path;
    return !*path || dh_starts_with(path, "[heap") || dh_starts_with(path, "[stack") ||
           dh_starts_with(path, "[anon");
}

/* Shared files and devices are left alone: reading them can be slow, or have effects. */
static bool may_hold_pointers(const struct dh_mapping *mapping)
{
    const char *path = mapping->path;
    if (!mapping->readable || is_anonymous(mapping))
        return mapping->readable;
    if (dh_starts_with(path, "/dev/zero") || dh_starts_with(path, "/dev/shm/") ||
        dh_starts_with(path, "/memfd:") || dh_starts_with(path, "/SYSV"))
        return mapping->writable;
    return mapping->writable && !mapping->shared && !dh_starts_with(path, "/dev/");
}

static bool lies_in(const struct dh_mapping *mapping, uint64_t address)
{
    return address >= mapping->start && address < mapping->end;
}

/* glibc puts a thread's control block, whose words 0 and 2 point to itself, at the top of its stack. */
static uint64_t find_control_block(struct dh_reader *reader, const struct dh_mapping *mapping)
{
    uint64_t top[CONTROL_BLOCK_MAX / 8 / 4];
    for (uint64_t from = mapping->end - CONTROL_BLOCK_MAX; from < mapping->end; from += sizeof top) {
        if (!dh_read(reader, from, top, sizeof top))
            return 0;
        for (size_t i = 0; i < DH_COUNT(top); i += CONTROL_BLOCK_ALIGNMENT / 8)
            if (top[i] == from + i * 8 && top[i + 2] == top[i])
                return top[i];
    }
    return 0;
}

/* glibc keeps the stacks of finished threads for reuse, stale pointers and all. Returns where what is still
 * in use begins: a thread that was not joined yet has its result in its control block. */
static uint64_t skip_dead_stack(struct search *search, const struct dh_mapping *mapping)
{
    struct dh_reader *reader = search->heap->reader;
    uint32_t tid_offset = search->heap->descriptor->tid_offset;
    uint64_t block = tid_offset ? find_control_block(reader, mapping) : 0;
    int32_t tid;
    if (!block || !dh_read(reader, block + tid_offset, &tid, sizeof tid) || tid > 0)
        return mapping->start;
    return tid == 0 ? block : mapping->end;
}

/* The thread whose own stack this is. A coroutine's stack may share its mapping with others that are in use.
 */
static const struct dh_thread *stack_owner(const struct search *search, const struct dh_mapping *mapping,
                                           bool follows_guard)
{
    bool is_main = dh_starts_with(mapping->path, "[stack");
    DH_EACH(thread, &search->roots->threads) {
        uint64_t sp = thread->registers[DH_REGISTER_SP];
        if (lies_in(mapping, sp) &&
            (is_main || (follows_guard && lies_in(mapping, thread->pointer) && thread->pointer > sp)))
            return thread;
    }
    return NULL;
}

static void add_thread_locals(struct search *search, const struct dh_mapping *mapping, struct dh_root *rest)
{
    DH_EACH(thread, &search->roots->threads) {
        if (!lies_in(mapping, thread->pointer) || thread->pointer < rest->start)
            continue;
        struct dh_root locals = {DH_ROOT_THREAD_LOCAL, 0,
                                 dh_min(rest->end, thread->pointer + CONTROL_BLOCK_MAX), thread, false};
        locals.start = thread->pointer -
                       dh_min(search->heap->descriptor->static_tls_size, thread->pointer - rest->start);
        add_range(search,
                  (struct dh_root){rest->kind, rest->start, locals.start, rest->thread, rest->anonymous});
        add_range(search, locals);
        *rest = (struct dh_root){DH_ROOT_MAPPING, locals.end, rest->end, NULL, rest->anonymous};
    }
}

static void add_mapping(struct search *search, const struct dh_mapping *mapping)
{
    const struct dh_mapping *below = mapping == search->roots->mappings.items ? NULL : mapping - 1;
    bool anonymous = is_anonymous(mapping);
    bool follows_guard =
        anonymous && below && below->end == mapping->start && !below->writable && !*below->path;
    struct dh_root root = {DH_ROOT_MAPPING, mapping->start, mapping->end, NULL,
                           anonymous && !mapping->shared};
    root.thread = stack_owner(search, mapping, follows_guard);
    if (root.thread) {
        uint64_t sp = root.thread->registers[DH_REGISTER_SP];
        root.kind = DH_ROOT_STACK;
        root.start =
            sp - dh_min(dh_is_in_system_call(root.thread) ? 0 : root.thread->red_zone, sp - mapping->start);
    } else if (follows_guard) {
        root.start = skip_dead_stack(search, mapping);
    }
    add_thread_locals(search, mapping, &root);
    add_range(search, root);
}

static uint64_t root_rank(const void *item)
{
    const struct dh_root *root = item;
    return root->kind == DH_ROOT_STACK;
}

struct dh_roots *dh_roots_find(struct dh_heap *heap)
{
    struct search search = {.heap = heap, .roots = DH_NEW_OBJECT(heap->arena, struct dh_roots)};
    heap->reader->list_threads(heap->reader, heap->arena, &search.roots->threads);
    heap->reader->list_mappings(heap->reader, heap->arena, &search.roots->mappings);
    list_own_memory(&search);
    DH_EACH(mapping, &search.roots->mappings)
        if (may_hold_pointers(mapping))
            add_mapping(&search, mapping);
    DH_SORT(heap->arena, &search.roots->ranges, root_rank);
    return search.roots;
}
