/* Blocks that are lost, and one that is not. */
#include "blocks.h"

#include <dirent.h>
#include <pthread.h>
#include <sys/wait.h>

CASE(lose)
{
    make(24); /* @lose */
    puts("lost one");
    scrub();
    if (*arguments && strcmp(*arguments, "_exit") == 0)
        _exit(3);
    if (*arguments && strcmp(*arguments, "quick_exit") == 0)
        quick_exit(3);
    if (*arguments)
        exit(3);
}

CASE(lose_ring)
{
    void **first = (void **)make(16);
    void **second = (void **)make(32);
    void **third = (void **)make(48);
    *first = second;
    *second = third;
    *third = first;
}

CASE(lose_directory)
{
    CHECK(opendir("/"));
}

static void *lose_one(void *unused)
{
    char *volatile block = make(40);
    (void)block;
    return unused;
}

CASE(lose_in_thread)
{
    pthread_t thread;
    pthread_create(&thread, NULL, lose_one, NULL);
    pthread_join(thread, NULL);
}

CASE(keep)
{
    kept = make(24);
}

CASE(point_at_an_offset)
{
    kept = make(24) + number_argument(0);
}

CASE(fork_and_lose)
{
    make(24);
    scrub();
    if (fork() == 0) {
        make(56);
        scrub();
        exit(0);
    }
    int status;
    wait(&status);
    CHECK(status == 0);
}
