#include "base/collections.h"

#include <string.h>

enum { INSERTION_SORT_MAX = 48, RADIX_BITS = 8, RADIX = 1 << RADIX_BITS };

static void insertion_sort(struct dh_pair *items, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        struct dh_pair moved = items[i];
        size_t at = i;
        for (; at && items[at - 1].key > moved.key; at--)
            items[at] = items[at - 1];
        items[at] = moved;
    }
}

static void distribute(const struct dh_pair *from, struct dh_pair *to, size_t count, unsigned shift,
                       size_t *starts)
{
    memset(starts, 0, (RADIX + 1) * sizeof *starts);
    for (size_t i = 0; i < count; i++)
        starts[(from[i].key >> shift) % RADIX + 1]++;
    for (size_t digit = 1; digit < RADIX; digit++)
        starts[digit] += starts[digit - 1];
    for (size_t i = 0; i < count; i++)
        to[starts[(from[i].key >> shift) % RADIX]++] = from[i];
}

void dh_sort_pairs(struct dh_arena *arena, dh_pairs *pairs)
{
    if (pairs->count <= INSERTION_SORT_MAX) {
        insertion_sort(pairs->items, pairs->count);
        return;
    }
    uint64_t varying = 0;
    DH_EACH(pair, pairs)
        varying |= pair->key ^ pairs->items[0].key;
    struct dh_pair *spare = dh_alloc(arena, pairs->count, sizeof *spare);
    size_t *starts = dh_alloc(arena, RADIX + 1, sizeof *starts);
    for (unsigned shift = 0; shift < 64; shift += RADIX_BITS) {
        if ((varying >> shift) % RADIX == 0)
            continue;
        struct dh_pair *from = pairs->items;
        distribute(from, spare, pairs->count, shift, starts);
        pairs->items = spare;
        spare = from;
    }
    pairs->capacity = pairs->count;
}

void *dh_sorted(struct dh_arena *arena, const void *items, size_t count, size_t size,
                uint64_t (*key_of)(const void *item))
{
    dh_pairs order = {dh_alloc(arena, count, sizeof(struct dh_pair)), count, count};
    for (size_t i = 0; i < count; i++)
        order.items[i] = (struct dh_pair){key_of((const char *)items + i * size), i};
    dh_sort_pairs(arena, &order);
    char *sorted = dh_alloc(arena, count, size);
    for (size_t i = 0; i < count; i++)
        memcpy(sorted + i * size, (const char *)items + order.items[i].value * size, size);
    return sorted;
}

struct dh_map_entry {
    uint64_t tag; /* the key plus one, so that 0 is empty */
    void *value;
};

static struct dh_map_entry *probe(const struct dh_map *map, uint64_t tag)
{
    for (size_t at = dh_hash_word(0, tag) >> 20;; at++) {
        struct dh_map_entry *entry = &map->entries[at & (map->capacity - 1)];
        if (!entry->tag || entry->tag == tag)
            return entry;
    }
}

static void enlarge(struct dh_arena *arena, struct dh_map *map)
{
    struct dh_map larger = {NULL, map->count, map->capacity ? map->capacity * 4 : 16};
    larger.entries = dh_alloc(arena, larger.capacity, sizeof *larger.entries);
    for (size_t i = 0; i < map->capacity; i++)
        if (map->entries[i].tag)
            *probe(&larger, map->entries[i].tag) = map->entries[i];
    *map = larger;
}

void **dh_map_at(struct dh_arena *arena, struct dh_map *map, uint64_t key)
{
    if (map->count * 2 >= map->capacity)
        enlarge(arena, map);
    struct dh_map_entry *entry = probe(map, key + 1);
    map->count += !entry->tag;
    entry->tag = key + 1;
    return &entry->value;
}

void *dh_map_get(const struct dh_map *map, uint64_t key)
{
    return map->capacity ? probe(map, key + 1)->value : NULL;
}

uint64_t dh_hash_string(uint64_t hash, const char *text)
{
    for (; text && *text; text++)
        hash = dh_hash_word(hash, (unsigned char)*text);
    return hash;
}
