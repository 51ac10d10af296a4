/* Keeps every answer for ever. Nothing is lost, so only its growth shows the bug. */
#include <stdlib.h>
#include <string.h>

struct entry {
    struct entry *next;
    char *key;
};

static struct entry *cache;

static void serve(int requests)
{
    while (requests--) {
        struct entry *entry = malloc(sizeof *entry);
        *entry = (struct entry){cache, strdup("a key")};
        cache = entry;
    }
}

int main(void)
{
    for (int round = 0; round < 3; round++)
        serve(100);
    return 0;
}
