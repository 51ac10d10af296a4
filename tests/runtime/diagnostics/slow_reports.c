/* Reports that come after the first process has gone, or that wait for the symbolizer. */
#include "blocks.h"

#include <pthread.h>
#include <signal.h>

static void serve(void)
{
    make(1000);
    scrub();
    if (*arguments)
        raise(SIGTERM);
}

CASE(call_daemon)
{
    char *block = make(10);
    free(block);
    free(block);
    CHECK(daemon(1, 1) == 0);
    serve();
}

CASE(become_a_daemon_by_hand)
{
    pid_t first = getpid();
    if (fork() != 0)
        return;
    CHECK(setsid() > 0);
    while (getppid() == first)
        usleep(1000);
    serve();
}

static void *free_twice(void *block)
{
    free(block);
    free(block);
    return NULL;
}

/* The test makes the program's debug file a named pipe, on which the symbolizer blocks. This waits for a line
 * from the test, and then allocates and exits. */
CASE(allocate_and_exit_during_a_report)
{
    pthread_t thread;
    char byte;
    pthread_create(&thread, NULL, free_twice, make(10));
    puts("ready");
    fflush(stdout);
    CHECK(read(STDIN_FILENO, &byte, 1) == 1);
    free(make(10));
    puts("allocated");
}
