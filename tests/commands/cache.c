/* A server whose cache only grows, beside a ring that only churns. Each line of input is one round. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct entry {
    struct entry *next;
    char *key;
    long hits;
};

struct cache {
    struct entry *entries;
    void *anything;
};

struct server {
    struct cache *cache;
    union {
        double *readings;
        long none;
    } either;
};

struct server *server;
static char *ring[100];
static long *volatile left_hand, *volatile right_hand;

static void add_entries(long count)
{
    for (long i = 0; i < count; i++) {
        struct entry *entry = calloc(1, sizeof *entry); // @cache_entry
        entry->key = calloc(1, 10);
        entry->next = server->cache->entries;
        server->cache->entries = entry;
    }
}

int main(int argc, char **argv)
{
    server = calloc(1, sizeof *server);
    server->cache = calloc(1, sizeof *server->cache);
    server->cache->anything = calloc(1, 777);
    server->either.readings = calloc(1, 888);
    left_hand = right_hand = calloc(1, 4000);
    free(malloc(3 << 20)); // @transient
    do {
        add_entries(argc > 1 ? strtol(argv[1], NULL, 10) : 0);
        for (int i = 0; i < 100; i++) {
            free(ring[i]);
            ring[i] = malloc(1000);
        }
        puts("ready");
        fflush(stdout);
    } while (getchar() == '\n');
    return 0;
}
