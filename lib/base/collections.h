/* Sorting and a hash map that allocate from an arena. libc's qsort would call malloc. */
#ifndef DH_BASE_COLLECTIONS_H
#define DH_BASE_COLLECTIONS_H

#include "base/arena.h"

struct dh_pair {
    uint64_t key;
    uint64_t value;
};

typedef DH_ARRAY(struct dh_pair) dh_pairs;

/* A stable sort by ascending key. */
void dh_sort_pairs(struct dh_arena *arena, dh_pairs *pairs);

/* Returns a copy of `count` items of `size` bytes, stably sorted by ascending key. */
void *dh_sorted(struct dh_arena *arena, const void *items, size_t count, size_t size,
                uint64_t (*key_of)(const void *item));
#define DH_SORT(arena, array, key_of) \
    ((array)->items = \
         dh_sorted(arena, (array)->items, (array)->count, sizeof(__typeof__((array)->items[0])), key_of), \
     (array)->capacity = (array)->count)

/* A hash map from any key but UINT64_MAX to a pointer. Initialise it with zeroes. */
struct dh_map {
    struct dh_map_entry *entries;
    size_t count;
    size_t capacity;
};

/* Returns the address of the value for `key`, and inserts NULL if the key is new. The address is valid until
 * the next call. */
void **dh_map_at(struct dh_arena *arena, struct dh_map *map, uint64_t key);

/* The value for `key`, or NULL. Never allocates. */
void *dh_map_get(const struct dh_map *map, uint64_t key);

static inline uint64_t dh_hash_word(uint64_t hash, uint64_t word)
{
    hash = (hash ^ word) * UINT64_C(0x9E3779B97F4A7C15);
    return hash ^ hash >> 29;
}

uint64_t dh_hash_string(uint64_t hash, const char *text);

#endif
