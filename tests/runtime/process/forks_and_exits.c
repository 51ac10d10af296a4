/* Processes that start others, and that end in unusual ways. */
#include "churn.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <spawn.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>

enum { FORKS = 500, WORKERS = 9, STEPS_PER_FORK = 200 };

static pthread_barrier_t round_start;
static sem_t worker_is_busy;
static volatile int forks_done;

static void flush(void)
{
    fclose(fopen("/dev/null", "w"));
    fflush(NULL);
}

/* The work for each fork is bounded. So a busy machine adds none, and after a deadlock every thread sleeps,
 * which the watchdog sees. */
static void *work_during_forks(void *step)
{
    for (int round = 0; round < FORKS; round++) {
        pthread_barrier_wait(&round_start);
        sem_post(&worker_is_busy);
        for (int i = 0; i < STEPS_PER_FORK && forks_done == round; i++)
            ((void (*)(void))step)();
    }
    return NULL;
}

CASE(fork_among_threads)
{
    pthread_barrier_init(&round_start, NULL, WORKERS + 1);
    sem_init(&worker_is_busy, 0, 0);
    for (int i = 0; i < WORKERS; i++)
        CHECK(pthread_create(&threads[i], NULL, work_during_forks, i ? churn : flush) == 0);
    while (forks_done < FORKS) {
        int status;
        pthread_barrier_wait(&round_start);
        sem_wait(&worker_is_busy);
        pid_t child = fork();
        if (child == 0) {
            churn();
            _exit(0);
        }
        forks_done++;
        CHECK(waitpid(child, &status, 0) == child && status == 0);
        while (sem_trywait(&worker_is_busy) == 0)
            continue;
    }
    join_threads(WORKERS);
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

static void *hold_stdout(void *unused)
{
    flockfile(stdout);
    usleep(300000);
    funlockfile(stdout);
    return unused;
}

static void *flush_all(void *unused)
{
    fflush(NULL);
    return unused;
}

static void fork_and_wait(int unused)
{
    (void)unused;
    pid_t child = fork();
    if (child == 0)
        _exit(0);
    waitpid(child, NULL, 0);
}

static void *fork_until_stopped(void *unused)
{
    while (!stop)
        fork_and_wait(0);
    return unused;
}

/* The first two threads make the third wait in the middle of fork. */
CASE(exit_while_a_thread_forks)
{
    void *(*const routines[])(void *) = {hold_stdout, flush_all, fork_until_stopped};
    for (int i = 0; i < 3; i++) {
        pthread_create(&threads[i], NULL, routines[i], NULL);
        usleep(30000);
    }
}

CASE(fork_in_a_handler)
{
    signal(SIGALRM, fork_and_wait);
    for (int round = 0; round < 200; round++) {
        setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 10 + round}, NULL);
        fork_and_wait(0);
        free(kept = malloc(2 << 20));
        CHECK(kept);
    }
    kept = NULL;
}

static void fork_and_count(int signal)
{
    fork_and_wait(signal);
    ticks++;
}

/* The thread's fork holds libc's locks while it waits for the heap. */
CASE(fork_in_a_handler_among_threads)
{
    sigset_t alarm;
    sigemptyset(&alarm);
    sigaddset(&alarm, SIGALRM);
    signal(SIGALRM, fork_and_count);
    sigprocmask(SIG_BLOCK, &alarm, NULL);
    start_threads(1, fork_until_stopped);
    sigprocmask(SIG_UNBLOCK, &alarm, NULL);
    while (ticks < 100) {
        int before = ticks;
        setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 200}, NULL);
        while (ticks == before)
            free(make(900));
    }
    join_threads(1);
}

static void *sleep_for_good(void *unused)
{
    for (;;)
        pause();
    return unused;
}

CASE(lose_among_sleeping_threads)
{
    make(24);
    start_threads((int)number_argument(0), sleep_for_good);
    signal(SIGALRM, SIG_DFL);
    puts("ready");
    fflush(stdout);
}

/* The arguments are the command to go on as. */
CASE(overflow_then_exec)
{
    char *freed = make(10);
    freed[10] = 1; /* @before_exec */
    free(freed);
    kept = make(20);
    kept[-1] = 1;
    execlp("no-such-program", "", NULL);
    execvp(*arguments, arguments);
}

CASE(lose_then_call_the_kernel)
{
    make(24);
    scrub();
    syscall(SYS_exit_group, 0);
}

CASE(use_another_namespace)
{
    CHECK(dlmopen(LM_ID_NEWLM, "libc.so.6", RTLD_NOW));
}
