/* Bugs that take more than one run to find. */
#include "blocks.h"

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>

CASE(overflow_on_request)
{
    char *block = make(10);
    char line[8] = "";
    if (fgets(line, sizeof line, stdin) && *line == 'y')
        block[10] = 1; /* @on_request */
    free(block);
}

/* Each run adds a byte to the file, and so can differ from the one before. */
static long count_run(void)
{
    int file = open("runs", O_WRONLY | O_CREAT | O_APPEND, 0600);
    CHECK(write(file, "x", 1) == 1);
    return lseek(file, 0, SEEK_CUR);
}

CASE(overflow_with_shifting_number)
{
    for (long i = count_run(); i > 0; i--)
        free(make(1));
    char *block = make(10);
    block[10] = 1; /* @shifting */
    free(block);
}

CASE(overflow_only_once)
{
    char *block = make(10);
    block[count_run() == 1 ? 10 : 0] = 1;
    free(block);
}

static void *churn_and_overflow(void *guilty)
{
    for (int i = 0; i < 3000; i++)
        free(make(1 + i % 9));
    char *block = make(10);
    block[guilty ? 10 : 9] = 1; /* @threaded */
    free(block);
    return NULL;
}

CASE(overflow_among_threads)
{
    pthread_t threads[4];
    for (int i = 0; i < 4; i++)
        pthread_create(&threads[i], NULL, churn_and_overflow, i == 2 ? threads : NULL);
    for (int i = 0; i < 4; i++)
        pthread_join(threads[i], NULL);
}

CASE(overflow_with_signals_blocked)
{
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    kept = make(10);
    kept[10] = 1; /* @while_blocked */
}

CASE(error_paths)
{
    char *checked = malloc(1);
    if (!checked)
        exit(1);
    free(checked);
    kept = malloc(2); /* @unchecked */
    *kept = 1;
    char *first = malloc(3);
    if (!first)
        return;
    char *second = malloc(4); /* @leaks_first */
    if (!second)
        return;
    free(first);
    char *third = malloc(5); /* @frees_twice */
    free(second);
    free(third ? third : second);
}

CASE(hang_without_memory)
{
    kept = malloc(6); /* @hangs */
    while (!kept)
        pause();
}
