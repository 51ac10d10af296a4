/* Threads that free each other's blocks, while the process forks, checks and scans, and threads come and go.
 */
#include "cases.h"

#include <dbgint.h>
#include <pthread.h>
#include <sys/wait.h>

enum { THREADS = 6, SLOTS = 512, MARKED_SIZE = 77 };

__attribute__((weak)) int _CrtCheckMemory(void);
__attribute__((weak)) long dbgheap_check_leaks(void);
#pragma weak _pFirstBlock

static void *slots[SLOTS];
static long rounds = 60000;

static void *trade(void *seed)
{
    unsigned state = (unsigned)(size_t)seed;
    for (long i = 0; i < rounds; i++) {
        size_t size = (size_t)rand_r(&state) % (i % 64 ? 200 : 9000) + 100;
        void *block = i % 8 ? malloc(size) : realloc(calloc(1, 100), size);
        free(__atomic_exchange_n(&slots[rand_r(&state) % SLOTS], memset(block, 1, size), __ATOMIC_ACQ_REL));
    }
    return NULL;
}

static void with_threads(void *(*work)(void *), void (*meanwhile)(void))
{
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        pthread_create(&threads[i], NULL, work, (void *)i);
    if (meanwhile)
        meanwhile();
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
}

static void fork_and_check(void)
{
    for (int i = 0; i < 5; i++) {
        int status;
        if (!fork()) {
            rounds = 1000;
            trade(NULL);
            _exit(!_CrtCheckMemory());
        }
        CHECK(wait(&status) > 0 && !status && _CrtCheckMemory() && !dbgheap_check_leaks());
    }
}

CASE(trade_under_stress)
{
    for (int wave = 0; wave < 3; wave++)
        with_threads(trade, fork_and_check);
}

static void wait_for_input(void)
{
    for (int i = 0; i < SLOTS; i++)
        while (!__atomic_load_n(&slots[i], __ATOMIC_RELAXED))
            sched_yield();
    puts("ready");
    fflush(stdout);
    getchar();
}

CASE(trade_for_ever)
{
    rounds = 1L << 60;
    with_threads(trade, wait_for_input);
}

static void *keep_marked(void *thread)
{
    void **newest = NULL;
    for (size_t i = 0; i < 5000; i++) {
        void **block = malloc(MARKED_SIZE);
        block[0] = newest;
        block[1] = thread;
        newest = block;
    }
    return slots[(size_t)thread] = newest;
}

CASE(walk_the_joined_list)
{
    with_threads(keep_marked, NULL);
    for (_CrtMemBlockHeader *header = _pFirstBlock; header; header = header->pBlockHeaderNext) {
        void **block = (void **)pbData(header);
        CHECK(!header->pBlockHeaderNext || header->pBlockHeaderNext->pBlockHeaderPrev == header);
        if (header->nDataSize == MARKED_SIZE) {
            CHECK(slots[(size_t)block[1]] == block);
            slots[(size_t)block[1]] = block[0];
        }
    }
    for (size_t i = 0; i < THREADS; i++)
        CHECK(!slots[i]);
}

static void *err_late(void *thread)
{
    for (int i = 0; i < 6000; i++) {
        char *volatile block = malloc(40);
        if (!thread && i == 5000)
            block[40] = 1;
        if (!thread && i == 5200)
            memset(pHdr(block), 1, 8);
        if (thread || i != 5400)
            free(block);
        if (!thread && i == 5600)
            free(block); // NOLINT(clang-analyzer-unix.Malloc)
    }
    return NULL;
}

CASE(err_in_a_thread_heap)
{
    with_threads(err_late, NULL);
    CHECK(_CrtCheckMemory());
}
