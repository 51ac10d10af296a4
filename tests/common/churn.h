/* Heap calls to keep threads busy with. */
#ifndef CHURN_H
#define CHURN_H

#include "blocks.h"

#include <pthread.h>

static volatile int stop;
static pthread_t threads[64];

static void churn(void)
{
    for (size_t size = 1; size < 3000; size += size / 2 + 1)
        free(realloc(malloc(size), size * 2));
}

static void *churn_until_stopped(void *unused)
{
    while (!stop)
        churn();
    return unused;
}

static void start_threads(int count, void *(*function)(void *))
{
    for (int i = 0; i < count; i++)
        CHECK(pthread_create(&threads[i], NULL, function, NULL) == 0);
}

static void join_threads(int count)
{
    stop = 1;
    for (int i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
}

#endif
