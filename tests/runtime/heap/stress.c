/* Threads trade blocks through a shared table, verify their contents and check the heap as they go.
 * The argument is the seed. */
#include <crtdbg.h>
#include <dbgheap.h>
#include <pthread.h>

enum { THREADS = 6, SLOTS = 512, STEPS = 60000 };

static size_t *table[SLOTS];

static void require(int condition)
{
    if (!condition)
        abort();
}

static size_t *stamp(size_t *block, size_t size)
{
    *block = size;
    memset(block + 1, (int)(size & 0x7F), size - sizeof size);
    return block;
}

static void *work(void *seed_pointer)
{
    unsigned seed = (unsigned)(size_t)seed_pointer;
    for (int step = 0; step < STEPS; step++) {
        size_t size = 16 + (size_t)rand_r(&seed) % (rand_r(&seed) % 200 ? 300 : 300000);
        size_t **slot = &table[rand_r(&seed) % SLOTS];
        size_t *block = __atomic_exchange_n(slot, NULL, __ATOMIC_ACQ_REL);
        require(!block || (_msize(block) == *block && ((char *)block)[*block - 1] == (char)(*block & 0x7F)));
        int choice = rand_r(&seed) % 3;
        if (choice)
            free(block);
        block = choice == 0 ? realloc(block, size) : choice == 1 ? calloc(1, size) : memalign(64, size);
        free(__atomic_exchange_n(slot, stamp(block, size), __ATOMIC_ACQ_REL));
        require(step % 200 || _CrtCheckMemory());
        require(step % 5000 || dbgheap_check_leaks() == 0);
    }
    return NULL;
}

int main(int argc, char **argv)
{
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        pthread_create(&threads[i], NULL, work, (void *)(strtoul(argv[argc - 1], NULL, 10) * THREADS + i));
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    for (size_t i = 0; i < SLOTS; i++)
        free(table[i]);
    return _CrtDumpMemoryLeaks();
}
