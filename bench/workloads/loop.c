/* malloc and free, twelve calls deep. The argument is the number of threads, which share the work. */
#include <pthread.h>
#include <stdlib.h>

enum { PAIRS = 16000000, KEPT = 64, THREADS_MAX = 64 };

static long pairs_per_thread;

__attribute__((noinline)) static long churn(long count)
{
    char *volatile kept[KEPT] = {0};
    for (long i = 0; i < count; i++) {
        free(kept[i % KEPT]);
        kept[i % KEPT] = malloc(16 + (size_t)(i * 7 % 15) * 8);
        kept[i % KEPT][0] = 1;
    }
    for (int i = 0; i < KEPT; i++)
        free(kept[i]);
    return count;
}

/* The barrier keeps each call from becoming a jump. */
#define LEVEL(name, inner) \
    __attribute__((noinline)) static long name(long count) \
    { \
        long result = inner(count); \
        __asm__ volatile("" ::: "memory"); \
        return result; \
    }
LEVEL(level11, churn)
LEVEL(level10, level11)
LEVEL(level9, level10)
LEVEL(level8, level9)
LEVEL(level7, level8)
LEVEL(level6, level7)
LEVEL(level5, level6)
LEVEL(level4, level5)
LEVEL(level3, level4)
LEVEL(level2, level3)
LEVEL(level1, level2)

static void *work(void *unused)
{
    level1(pairs_per_thread);
    return unused;
}

int main(int argc, char **argv)
{
    pthread_t threads[THREADS_MAX];
    long count = argc > 1 ? strtol(argv[1], NULL, 10) : 1;
    if (count < 1 || count > THREADS_MAX)
        return 2;
    pairs_per_thread = PAIRS / count;
    for (long i = 1; i < count; i++)
        pthread_create(&threads[i], NULL, work, NULL);
    work(NULL);
    for (long i = 1; i < count; i++)
        pthread_join(threads[i], NULL);
    return 0;
}
