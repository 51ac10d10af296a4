/* Processes that start others, and that end in unusual ways. */
#include "churn.h"

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <spawn.h>
#include <stdint.h>
#include <sys/time.h>
#include <sys/wait.h>

static void *flush_until_stopped(void *unused)
{
    while (!stop) {
        fclose(fopen("/dev/null", "w"));
        fflush(NULL);
    }
    return unused;
}

CASE(fork_among_threads)
{
    start_threads(8, churn_until_stopped);
    pthread_create(&threads[8], NULL, flush_until_stopped, NULL);
    for (int i = 0; i < 500; i++) {
        int status;
        pid_t child = fork();
        if (child == 0) {
            churn();
            _exit(0);
        }
        CHECK(waitpid(child, &status, 0) == child && status == 0);
    }
    join_threads(9);
}

CASE(spawn)
{
    int status;
    kept = malloc(8);
    pid_t child = vfork();
    if (child == 0)
        _exit(5);
    CHECK(waitpid(child, &status, 0) == child && WEXITSTATUS(status) == 5);
    CHECK(posix_spawnp(&child, "true", NULL, NULL, (char *[]){"true", NULL}, environ) == 0);
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    CHECK(WEXITSTATUS(system("sort /dev/null; exit 7")) == 7);
}

/* Not a correct program: it has to give a report. */
CASE(reuse_stderr)
{
    kept = malloc(8);
    kept = NULL;
    CHECK(chdir("/") == 0);
    closefrom(number_argument(1) ? 2 : 100000);
    close(2);
    CHECK(open(arguments[0], O_WRONLY | O_CREAT, 0600) == 2);
}

__attribute__((destructor)) static void free_last(void)
{
    if (getenv("FREE_IN_DESTRUCTOR")) {
        free((void *)~(uintptr_t)kept);
        printf("destructor");
    }
}

CASE(exit_among_threads)
{
    kept = (void *)~(uintptr_t)malloc(8);
    start_threads(4, churn_until_stopped);
    usleep(20000);
    printf("buffered ");
}

static void *outlive_main(void *main_thread)
{
    pthread_join(*(pthread_t *)main_thread, NULL);
    kept = malloc(8);
    return NULL;
}

CASE(main_thread_ends_first)
{
    threads[0] = pthread_self();
    pthread_create(&threads[1], NULL, outlive_main, threads);
    pthread_exit(NULL);
}

static volatile int ticks;

static void on_tick(int signal)
{
    (void)signal;
    free(realloc(malloc(10), 200));
    if (++ticks == 300)
        _exit(0);
}

CASE(exit_in_signal_handler)
{
    signal(SIGALRM, on_tick);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 200}, {0, 200}}, NULL);
    churn_until_stopped(NULL);
}
