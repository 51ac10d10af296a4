#include "runtime/stacks/depot.h"

#include "runtime/os/lock.h"
#include "runtime/os/pages.h"
#include "runtime/stacks/origin.h"

enum { FIRST_CAPACITY = 4096 };

/* A hash table with open addressing. Lookups take no lock, so an old table is never freed. */
struct index {
    size_t mask;
    struct entry {
        uint32_t hash;
        dh_stack_id stack;
    } entries[];
};

static struct index *current;
static size_t stack_count;
static uint32_t next_word = 1;

uint64_t dh_stack_top(uint32_t id)
{
    return id && ((const struct dh_stack_head *)dh_stack_words(id))->count ? dh_stack_words(id)[1] : 0;
}

static struct dh_stack_head head_of(const struct dh_walk *walk, size_t shown)
{
    uint64_t hash = shown;
    for (size_t i = 0; i < walk->count; i++)
        hash = (hash << 7 | hash >> 57) + walk->frames[i];
    hash = (hash ^ hash >> 31) * UINT64_C(0x9E3779B97F4A7C15);
    return (struct dh_stack_head){(uint32_t)(hash >> 32), (uint8_t)walk->count,
                                  (uint8_t)dh_min(shown, walk->count), walk->truncated, 0};
}

static bool is_same(dh_stack_id stack, struct dh_stack_head head, const uint64_t *frames)
{
    const uint64_t *words = dh_stack_words(stack & DH_STACK_ID_INDEX);
    const struct dh_stack_head *stored = (const struct dh_stack_head *)words;
    return stored->count == head.count && stored->shown == head.shown &&
           memcmp(words + 1, frames, head.count * sizeof *frames) == 0;
}

static dh_stack_id find(struct dh_stack_head head, const uint64_t *frames)
{
    const struct index *index = __atomic_load_n(&current, __ATOMIC_ACQUIRE);
    for (size_t at = head.hash; index; at++) {
        const struct entry *entry = &index->entries[at & index->mask];
        dh_stack_id stack = __atomic_load_n(&entry->stack, __ATOMIC_ACQUIRE);
        if (!stack || (entry->hash == head.hash && is_same(stack, head, frames)))
            return stack;
    }
    return 0;
}

static void enter(struct index *index, struct entry entry)
{
    size_t at = entry.hash;
    while (index->entries[at & index->mask].stack)
        at++;
    index->entries[at & index->mask].hash = entry.hash;
    __atomic_store_n(&index->entries[at & index->mask].stack, entry.stack, __ATOMIC_RELEASE);
}

static bool make_room_in_index(void)
{
    if (current && stack_count * 2 < current->mask)
        return true;
    size_t capacity = current ? 4 * (current->mask + 1) : FIRST_CAPACITY;
    struct index *larger = dh_internal_mmap(sizeof *larger + capacity * sizeof(struct entry));
    if (!larger)
        return false;
    larger->mask = capacity - 1;
    for (size_t i = 0; current && i <= current->mask; i++)
        if (current->entries[i].stack)
            enter(larger, current->entries[i]);
    __atomic_store_n(&current, larger, __ATOMIC_RELEASE);
    return true;
}

static uint32_t take_words(uint32_t count)
{
    uint32_t id = next_word;
    if (id % DH_STACK_CHUNK_WORDS + count > DH_STACK_CHUNK_WORDS)
        id = (uint32_t)dh_round_up(id, DH_STACK_CHUNK_WORDS);
    size_t chunk = id / DH_STACK_CHUNK_WORDS;
    if (chunk < DH_STACK_CHUNKS && !dh_stack_chunks[chunk])
        dh_stack_chunks[chunk] = dh_internal_mmap(DH_STACK_CHUNK_WORDS * sizeof(uint64_t));
    if (chunk == DH_STACK_CHUNKS || !dh_stack_chunks[chunk])
        return 0;
    next_word = id + count;
    return id;
}

static dh_stack_id store(struct dh_stack_head head, const uint64_t *frames)
{
    uint32_t id = make_room_in_index() ? take_words(head.count + 2U) : 0;
    id += id != 0; /* skip the dh_stack_stats */
    dh_stack_id stack = (dh_stack_id)head.origin << DH_STACK_ID_ORIGIN_SHIFT | id;
    if (!id)
        return stack;
    memcpy(dh_stack_words(id), &head, sizeof head);
    memcpy(dh_stack_words(id) + 1, frames, head.count * sizeof *frames);
    enter(current, (struct entry){head.hash, stack});
    stack_count++;
    return stack;
}

dh_stack_id dh_intern(const struct dh_walk *walk, size_t shown)
{
    struct dh_stack_head head = head_of(walk, shown);
    dh_stack_id stack = find(head, walk->frames);
    bool taken = !stack && dh_lock();
    if (stack || !(taken || dh_tls.locked_outside_heap_call))
        return stack;
    stack = find(head, walk->frames);
    if (!stack) {
        head.origin = (uint8_t)dh_classify_origin(walk->frames, walk->count);
        stack = store(head, walk->frames);
    }
    dh_unlock_if(taken);
    return stack;
}
