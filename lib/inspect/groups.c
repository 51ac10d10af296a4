#include "inspect/groups.h"

#include "base/text.h"

static void keep_if_low(struct dh_arena *arena, struct dh_block_group *leak, uint64_t number)
{
    if (leak->numbers.count < DH_GROUP_NUMBERS_MAX)
        DH_PUSH(arena, &leak->numbers) = number;
    else if (number > leak->numbers.items[DH_GROUP_NUMBERS_MAX - 1])
        return;
    size_t at = leak->numbers.count - 1;
    for (; at && leak->numbers.items[at - 1] > number; at--)
        leak->numbers.items[at] = leak->numbers.items[at - 1];
    leak->numbers.items[at] = number;
}

static uint64_t key_of(const struct dh_block *block, enum dh_leak_kind kind)
{
    return (uint64_t)block->meta.stack << 2 | kind;
}

struct dh_block_group *dh_group_of(const struct dh_grouping *grouping, const struct dh_block *block,
                                   enum dh_leak_kind kind)
{
    return dh_map_get(&grouping->by_key, key_of(block, kind));
}

struct dh_block_group *dh_group_add(struct dh_grouping *grouping, const struct dh_block *block,
                                    enum dh_leak_kind kind)
{
    struct dh_arena *arena = grouping->heap->arena;
    void **known = dh_map_at(arena, &grouping->by_key, key_of(block, kind));
    if (!*known)
        *known = DH_PUSH(arena, &grouping->groups) = DH_ARENA_NEW(arena, struct dh_block_group);
    struct dh_block_group *group = *known;
    group->kind = kind;
    group->blocks++;
    group->bytes += block->extent.size;
    keep_if_low(arena, group, block->meta.number);
    if (group->numbers.items[0] == block->meta.number)
        group->first_index = block->index;
    return group;
}

static uint64_t by_age(const void *item)
{
    return ((const struct dh_block_group *)item)->numbers.items[0];
}

static uint64_t by_kind_then_bytes(const void *item)
{
    const struct dh_block_group *leak = item;
    return (uint64_t)leak->kind << 60 | (~leak->bytes & ((UINT64_C(1) << 60) - 1));
}

/* The start of the block, if it looks like text. Six printable bytes and two zeroes do not count, since that
 * may well be a pointer. */
static const char *preview_of(struct dh_heap *heap, const struct dh_block *block)
{
    enum { SHORTEST = 3, LONGEST = 48, POINTER_LENGTH = 6 };
    size_t size = dh_min(block->extent.size, LONGEST);
    const char *bytes = (const char *)dh_heap_bytes_safely(heap, block->extent.data, size);
    size_t length = 0;
    while (length < size &&
           ((bytes[length] >= ' ' && bytes[length] <= '~') || bytes[length] == '\n' || bytes[length] == '\t'))
        length++;
    bool is_ended = length == size || !bytes[length] || length > sizeof(uint64_t);
    if (length < SHORTEST || !is_ended ||
        (length == POINTER_LENGTH && size > POINTER_LENGTH + 1 && !bytes[length + 1]))
        return NULL;
    return dh_sprintf(heap->arena, "%.*s%s", (int)length, bytes,
                      length < block->extent.size && (length == size || bytes[length]) ? "..." : "");
}

dh_block_groups dh_finish_groups(struct dh_grouping *grouping, struct dh_trace_cache *traces)
{
    struct dh_heap *heap = grouping->heap;
    dh_block_groups leaks = {0};
    DH_EACH(group, &grouping->groups) {
        struct dh_block first = dh_heap_block(heap, (*group)->first_index);
        (*group)->first = dh_describe_block(heap, traces, &first);
        (*group)->preview = (*group)->kind <= DH_INDIRECT ? preview_of(heap, &first) : NULL;
        DH_PUSH(heap->arena, &leaks) = **group;
    }
    DH_SORT(heap->arena, &leaks, by_age);
    DH_SORT(heap->arena, &leaks, by_kind_then_bytes);
    return leaks;
}

dh_block_groups dh_group_live_blocks(struct dh_heap *heap, struct dh_trace_cache *traces, uint64_t since)
{
    struct dh_grouping grouping = {.heap = heap};
    struct dh_block block;
    DH_EACH_BLOCK(block, heap)
        if (block.meta.state == DH_LIVE && block.meta.number > since)
            dh_group_add(&grouping, &block, DH_LIVE_BYTES);
    return dh_finish_groups(&grouping, traces);
}
