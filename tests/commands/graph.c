/* A random graph. It prints, for each block, how many only it keeps alive, by taking it out and looking. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { NODES = 60, LINKS = 2 };

static void **volatile root;
static int links[NODES][LINKS];

static int count_reachable(int from, int without, char *seen) /* NOLINT(misc-no-recursion) */
{
    if (from == without || seen[from])
        return 0;
    seen[from] = 1;
    return 1 + count_reachable(links[from][0], without, seen) +
           count_reachable(links[from][1], without, seen);
}

int main(int argc, char **argv)
{
    void **nodes[NODES];
    unsigned seed = argc > 1 ? (unsigned)strtol(argv[1], NULL, 10) : 1;
    for (int i = 0; i < NODES; i++)
        nodes[i] = calloc(LINKS, sizeof(void *));
    for (int i = 0; i < NODES; i++)
        for (int link = 0; link < LINKS; link++)
            nodes[i][link] = nodes[links[i][link] = (i + rand_r(&seed) % 9 + NODES - 2) % NODES];
    root = nodes[0];
    FILE *file = fopen("retained", "w");
    for (int i = 0; i < NODES; i++)
        fprintf(file, "%d\n",
                count_reachable(0, -1, (char[NODES]){0}) - count_reachable(0, i, (char[NODES]){0}));
    fclose(file);
    puts("ready");
    fflush(stdout);
    return getchar() == 0;
}
