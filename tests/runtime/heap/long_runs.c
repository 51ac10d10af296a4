/* Workloads that must not make memory grow. Each prints its resident KiB early on and at the end. */
#include "cases.h"

#include <pthread.h>

static void print_resident(void)
{
    long size = 0, resident = 0;
    FILE *file = fopen("/proc/self/statm", "r");
    CHECK(fscanf(file, "%ld %ld", &size, &resident) == 2);
    fclose(file);
    printf("%ld\n", resident * 4);
}

static void repeat(long count, void (*step)(long))
{
    for (long i = 0; i < count; i++) {
        if (i == count / 10)
            print_resident();
        step(i);
    }
    print_resident();
}

static void replace_one(long i)
{
    static void *kept[1000];
    free(kept[i % 1000]);
    kept[i % 1000] = malloc(i % 199);
}

CASE(many_allocations)
{
    repeat(100000000, replace_one);
}

static void *live_briefly(void *unused)
{
    for (long i = 0; i < 50; i++)
        free(malloc(i));
    return unused;
}

static void run_thread(long i)
{
    pthread_t thread;
    CHECK(i >= 0 && pthread_create(&thread, NULL, live_briefly, NULL) == 0);
    pthread_join(thread, NULL);
}

CASE(threads_come_and_go)
{
    repeat(10000, run_thread);
}

static int channel[2];
static void *batch[256];

static void *consume(void *unused)
{
    for (void *block; read(channel[0], &block, sizeof block) == sizeof block;)
        free(block);
    return unused;
}

static void produce(long i)
{
    for (size_t at = 0; at < 256; at++)
        batch[at] = malloc(200 + i % 2);
    CHECK(write(channel[1], batch, sizeof batch) == sizeof batch);
}

CASE(producer_and_consumer)
{
    pthread_t thread;
    CHECK(pipe(channel) == 0 && pthread_create(&thread, NULL, consume, NULL) == 0);
    repeat(2000, produce);
    close(channel[1]);
    pthread_join(thread, NULL);
}

static void fill_with_one_size(long i)
{
    size_t size = 100 + i * i * 40;
    void **list = NULL;
    for (size_t total = 0; total < 40 << 20; total += size + 96) {
        void **node = malloc(size);
        *node = list;
        list = node;
    }
    for (void **next; list; list = next) {
        next = *list;
        free(list);
    }
}

CASE(changing_sizes)
{
    repeat(20, fill_with_one_size);
}

CASE(untouched_gigabytes)
{
    static char *kept[2];
    print_resident();
    CHECK((kept[0] = malloc((size_t)3 << 30)) && (kept[1] = calloc(3, (size_t)1 << 30)));
    CHECK(kept[0][0] == (char)0xCD && !kept[1][12345678]);
    free(kept[0]);
    print_resident();
}

/* Prints how many bytes were copied, which is what would make the time quadratic. */
CASE(grow_byte_by_byte)
{
    char *buffer = NULL;
    size_t copied = 0;
    for (size_t size = 1; size <= 64 << 20; size++) {
        char *moved = realloc(buffer, size);
        copied += moved == buffer ? 0 : size;
        CHECK((buffer = moved));
        buffer[size - 1] = (char)size;
    }
    CHECK(buffer[12344] == (char)12345);
    free(buffer);
    printf("%zu\n", copied);
}
