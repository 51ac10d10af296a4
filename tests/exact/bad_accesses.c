/* Bugs that only --exact is sure to see. */
#include "cases.h"

#include <malloc.h>
#include <pthread.h>
#include <sys/time.h>
#include <sys/wait.h>

struct counter {
    long n;
};

static volatile char sink;

static void churn(int count)
{
    for (int i = 0; i < count; i++)
        free(malloc(24 + i % 64));
}

static char *allocate(const char *how, size_t size)
{
    void *aligned;
    if (strcmp(how, "calloc") == 0)
        return calloc(size, 1);
    if (strcmp(how, "grown") == 0)
        return realloc(malloc(size - 2), size);
    if (strcmp(how, "shrunk") == 0)
        return realloc(malloc(size + 5), size);
    if (strcmp(how, "aligned") == 0)
        return posix_memalign(&aligned, 256, size) ? NULL : aligned;
    return strcmp(how, "valloc") == 0 ? valloc(size) : malloc(size);
}

/* Its arguments are the way to allocate, and the size. */
CASE(read_around_block)
{
    size_t size = number_argument(1);
    churn(20000);
    char *block = allocate(arguments[0], size);
    sink = block[0], sink = block[size / 2], sink = block[size - 1];
    sink = block[size]; // @read_padding
    sink = block[-1];   // @read_header
    free(block);
    sink = block[size / 2]; // @read_freed_middle
}

CASE(count_in_freed_block)
{
    struct counter *counter = calloc(1, sizeof *counter);
    free(counter);
    churn(100000);
    counter->n++; // @count_freed
}

CASE(run_past_neighbours)
{
    char *blocks[8];
    for (int i = 0; i < 8; i++)
        blocks[i] = calloc(1, 40);
    for (int i = 0; i < 600; i++)
        sink = blocks[0][i]; // @read_on
    for (int i = 0; i < 8; i++)
        free(blocks[i]);
}

CASE(read_all_of_freed_block)
{
    char *block = malloc(50 << 20);
    free(block);
    for (int i = 0; i < 50 << 20; i++)
        sink = block[i];
    sink = block[25 << 20]; // @read_once_more
}

CASE(unlock_freed_mutex)
{
    pthread_mutex_t *mutex = calloc(1, sizeof(pthread_mutex_t));
    pthread_mutex_lock(mutex);
    free(mutex);
    pthread_mutex_unlock(mutex); // @unlock_freed
}

CASE(copy_out_of_small_block)
{
    char *text = malloc(4);
    char copy[8];
    memcpy(text, "abcd", 4);
    memcpy(copy, text, 5); // @copy_too_much
    free(text);
}

static void *read_past(void *block)
{
    sink = ((char *)block)[9]; // @read_elsewhere
    return NULL;
}

/* The thread makes no heap call. */
CASE(read_in_thread)
{
    pthread_t thread;
    char *block = malloc(9);
    pthread_create(&thread, NULL, read_past, block);
    pthread_join(thread, NULL);
    free(block);
}

CASE(read_in_child)
{
    char *block = malloc(9);
    if (fork() == 0) {
        read_past(block);
        exit(0);
    }
    wait(NULL);
    free(block);
}

static int add_one(int value)
{
    return value + 1; // @add_one
}

CASE(read_and_go_on)
{
    int local = 7;
    int *block = malloc(12);
    free(block);
    sink = (char)block[1]; // @stop_at_read
    local = add_one(local);
    free(malloc(1));
    CHECK(local != 8); // @then_abort
}

/* Says that it is ready, and then calls a function after each line of input. */
CASE(wait_with_block)
{
    char *volatile kept = malloc(77);
    char line[8];
    malloc(55);
    scrub();
    puts("ready");
    fflush(stdout);
    while (read(0, line, sizeof line) > 0) // @wait_in_cache
        add_one(1);
    free(kept);
}

CASE(spin_until_a_signal)
{
    setitimer(ITIMER_VIRTUAL, &(struct itimerval){.it_value.tv_usec = 100000}, NULL);
    for (volatile unsigned turns = 0;; turns++)
        continue;
}

CASE(crash_at_null)
{
    int local = 7;
    *(volatile int *)number_argument(0) = local; // @crash_in_cache
}
