#include "inspect/thread_stacks.h"

enum {
    CONTROL_BLOCK_ALIGNMENT = 64,
    THREADS_MAX = 1 << 20,
    LIST_SIZE = 16,
    IN_USE_LIST = 0,
    CACHED_LIST = 2
};

static int32_t thread_id_in(struct dh_heap *heap, uint64_t control_block)
{
    int32_t id = 1;
    if (heap->descriptor->tid_offset)
        dh_read(heap->reader, control_block + heap->descriptor->tid_offset, &id, sizeof id);
    return id;
}

/* glibc does not publish where the control block stores the stack's start and size. They are the only two
 * adjacent words in it that describe a range ending just above the control block. */
static bool find_extent(struct dh_heap *heap, struct dh_thread_stack *stack)
{
    const uint8_t *bytes = dh_heap_bytes_safely(heap, stack->control_block, DH_CONTROL_BLOCK_MAX);
    for (size_t at = 0; at + 16 <= DH_CONTROL_BLOCK_MAX; at += 8) {
        uint64_t words[2];
        memcpy(words, bytes + at, sizeof words);
        stack->start = words[0];
        stack->end = words[0] + words[1];
        if (words[0] && words[1] > DH_PAGE && !(stack->start % DH_PAGE) &&
            stack->start < stack->control_block &&
            stack->end - stack->control_block - 1 < 2 * DH_CONTROL_BLOCK_MAX)
            return true;
    }
    return false;
}

static void follow_list(struct dh_heap *heap, unsigned list, dh_thread_stacks *stacks)
{
    uint64_t head = heap->descriptor->thread_lists + list * LIST_SIZE;
    struct dh_map seen = {0};
    for (uint64_t link = head;
         dh_read(heap->reader, link, &link, sizeof link) && link != head && seen.count < THREADS_MAX;) {
        void **was_seen = dh_map_at(heap->arena, &seen, link >> 1);
        struct dh_thread_stack stack = {.control_block = link - heap->descriptor->thread_link_offset};
        if (*was_seen)
            return;
        *was_seen = heap;
        stack.state = list == CACHED_LIST                           ? DH_STACK_CACHED
                      : thread_id_in(heap, stack.control_block) > 0 ? DH_STACK_RUNNING
                                                                    : DH_STACK_UNJOINED;
        if (find_extent(heap, &stack))
            DH_PUSH(heap->arena, stacks) = stack;
    }
}

/* A heuristic for when glibc's thread lists are unknown. A stack is a mapping above a guard page. At its top
 * is the thread control block, whose words 0 and 2 point to itself. */
static void guess_from_mapping(struct dh_heap *heap, const struct dh_mapping *mapping,
                               dh_thread_stacks *stacks)
{
    const struct dh_mapping *below = mapping - 1;
    if (*mapping->path || !mapping->writable || below->end != mapping->start || below->writable ||
        *below->path)
        return;
    uint64_t from = mapping->end - DH_CONTROL_BLOCK_MAX;
    const uint8_t *bytes = dh_heap_bytes_safely(heap, from, DH_CONTROL_BLOCK_MAX);
    for (size_t at = 0; at < DH_CONTROL_BLOCK_MAX; at += CONTROL_BLOCK_ALIGNMENT) {
        uint64_t words[3];
        memcpy(words, bytes + at, sizeof words);
        if (words[0] != from + at || words[2] != words[0])
            continue;
        int32_t id = thread_id_in(heap, words[0]);
        DH_PUSH(heap->arena, stacks) = (struct dh_thread_stack){mapping->start, mapping->end, words[0],
                                                                id > 0 ? DH_STACK_RUNNING
                                                                : id   ? DH_STACK_CACHED
                                                                       : DH_STACK_UNJOINED};
        return;
    }
}

static uint64_t start_of(const void *stack)
{
    return ((const struct dh_thread_stack *)stack)->start;
}

dh_thread_stacks dh_find_thread_stacks(struct dh_heap *heap, const dh_mappings *mappings)
{
    dh_thread_stacks stacks = {0};
    if (heap->descriptor->thread_lists) {
        follow_list(heap, IN_USE_LIST, &stacks);
        follow_list(heap, CACHED_LIST, &stacks);
    } else {
        for (size_t i = 1; i < mappings->count; i++)
            guess_from_mapping(heap, &mappings->items[i], &stacks);
    }
    DH_SORT(heap->arena, &stacks, start_of);
    return stacks;
}
