/* A correct server whose threads never stop allocating. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { THREADS = 3, KEPT = 256 };

static void *volatile kept[THREADS][KEPT];

static void *churn(void *index)
{
    for (unsigned seed = (unsigned)(size_t)index;;) {
        void *volatile *block = &kept[(size_t)index][rand_r(&seed) % KEPT];
        size_t size = 1 + (size_t)rand_r(&seed) % (rand_r(&seed) % 50 ? 300 : 400000);
        int choice = rand_r(&seed) % 3;
        if (choice)
            free(*block);
        *block = !choice ? realloc(*block, size) : choice == 1 ? calloc(1, size) : aligned_alloc(64, size);
    }
}

int main(void)
{
    pthread_t thread;
    for (size_t i = 0; i < THREADS; i++)
        pthread_create(&thread, NULL, churn, (void *)i);
    puts("ready");
    fflush(stdout);
    return getchar();
}
