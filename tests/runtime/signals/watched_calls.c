/* System calls on a watched block. Each case prints the same with and without a watch on its first block. */
#include "cases.h"

#include <aio.h>
#include <fcntl.h>
#include <net/if.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <spawn.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/times.h>
#include <sys/wait.h>
#include <unistd.h>

enum { SIZE = 500 };

static char *block;
static int ends[2];
static volatile int waiter;

static void *begin(void)
{
    block = calloc(1, SIZE);
    CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
    return block;
}

/* With an argument, shows that the block is still watched. */
static void finish(void)
{
    puts("done");
    if (*arguments)
        block[SIZE] = 1; // @after_system_calls
    free(block);
}

static void wait_until_blocked(void)
{
    char text[200] = "";
    while (!waiter || !strstr(text, ") S ")) {
        sched_yield();
        snprintf(text, sizeof text, "/proc/self/task/%d/stat", waiter);
        FILE *file = waiter ? fopen(text, "r") : NULL;
        CHECK(!file || (fgets(text, sizeof text, file) && !fclose(file)));
    }
}

CASE(let_the_kernel_write)
{
    void *data = begin();
    sigset_t set;
    int poller = epoll_create1(0);
    CHECK(!sigemptyset(&set) && !sigaddset(&set, SIGUSR1) && !sigprocmask(SIG_BLOCK, &set, data));
    CHECK(!raise(SIGUSR1) && !sigpending(data) && sigismember(data, SIGUSR1) &&
          sigwaitinfo(&set, data) == SIGUSR1);
    CHECK(!syscall(SYS_rt_sigprocmask, SIG_UNBLOCK, &set, data, 8) && sigismember(data, SIGUSR1));
    CHECK(!getresuid(data, data, data) && times(data) != -1 && !prctl(PR_GET_NAME, data) &&
          !sigaltstack(NULL, data));
    CHECK(!epoll_ctl(poller, EPOLL_CTL_ADD, eventfd(1, 0), &(struct epoll_event){EPOLLIN}) &&
          epoll_wait(poller, data, 1, 0) == 1);
    CHECK(!clock_getres(CLOCK_PROCESS_CPUTIME_ID, data)); /* the vDSO makes this call */
    CHECK(!ioctl(ends[0], SIOCGIFCONF, &(struct ifconf){.ifc_len = SIZE, .ifc_buf = data}));
    CHECK(sendmmsg(ends[0], memset(data, 0, SIZE), 1, 0) == 1);
    finish();
}

static void *lock_and_unlock(void *mutex)
{
    waiter = gettid();
    CHECK(!pthread_mutex_lock(mutex) && !pthread_mutex_unlock(mutex));
    return NULL;
}

CASE(wait_for_mutexes_in_the_block)
{
    pthread_mutex_t *mutex = begin();
    pthread_t *thread = (pthread_t *)(mutex + 1);
    for (int kind = 0; kind < 3; kind++) {
        pthread_mutexattr_t attributes;
        pthread_mutexattr_init(&attributes);
        pthread_mutexattr_setprotocol(&attributes, kind == 1 ? PTHREAD_PRIO_INHERIT : PTHREAD_PRIO_NONE);
        pthread_mutexattr_setpshared(&attributes, kind == 2);
        waiter = 0;
        CHECK(!pthread_mutex_init(mutex, &attributes) && !pthread_mutex_lock(mutex) &&
              !pthread_create(thread, NULL, lock_and_unlock, mutex));
        wait_until_blocked();
        CHECK(!pthread_mutex_unlock(mutex) && !pthread_join(*thread, NULL));
    }
    finish();
}

static void *receive(void *buffer)
{
    struct msghdr message = {.msg_iov = &(struct iovec){buffer, 5}, .msg_iovlen = 1};
    waiter = gettid();
    CHECK(recvmsg(ends[1], &message, 0) == 5);
    return NULL;
}

CASE(write_while_another_thread_receives)
{
    pthread_t thread;
    CHECK(!pthread_create(&thread, NULL, receive, begin()));
    wait_until_blocked();
    block[100] = 1;
    CHECK(read(open("/dev/zero", O_RDONLY), block + 100, 1) == 1);
    CHECK(write(ends[0], "text", 5) == 5 && !pthread_join(thread, NULL) && !strcmp(block, "text"));
    finish();
}

CASE(cancel_a_receiver)
{
    pthread_t thread;
    CHECK(!pthread_create(&thread, NULL, receive, begin()));
    wait_until_blocked();
    CHECK(!pthread_cancel(thread) && !pthread_join(thread, NULL));
    finish();
}

CASE(keep_other_threads_waiting)
{
    static char elsewhere[5];
    pthread_t thread;
    begin();
    CHECK(!pthread_create(&thread, NULL, receive, elsewhere));
    wait_until_blocked();
    finish();
}

static void post(union sigval value)
{
    CHECK(!getresuid(value.sival_ptr, value.sival_ptr, value.sival_ptr) && !sem_post((sem_t *)block));
}

/* libc blocks all signals in its helper threads, and while it starts a thread or a program. */
CASE(use_the_block_with_signals_blocked)
{
    sem_t *done = begin();
    struct sigevent event = {
        .sigev_notify = SIGEV_THREAD, .sigev_notify_function = post, .sigev_value.sival_ptr = block + 100};
    struct aiocb request = {.aio_fildes = open("/dev/zero", O_RDONLY),
                            .aio_buf = block + 200,
                            .aio_nbytes = 8,
                            .aio_sigevent = event};
    timer_t timer;
    CHECK(!sem_init(done, 0, 0) && !timer_create(CLOCK_MONOTONIC, &event, &timer));
    CHECK(!timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 1}, NULL) && !sem_wait(done));
    CHECK(!aio_read(&request) && !sem_wait(done) && aio_return(&request) == 8);
    posix_spawnattr_t attributes;
    sigset_t all;
    int *child = (int *)(block + 300);
    char *name = strcpy(block + 400, "true");
    CHECK(!sigfillset(&all) && !sigprocmask(SIG_BLOCK, &all, NULL) && !posix_spawnattr_init(&attributes));
    CHECK(!posix_spawnattr_setsigdefault(&attributes, &all) &&
          !posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF));
    CHECK(!posix_spawnp(child, name, NULL, &attributes, (char *[]){name, NULL}, environ) &&
          waitpid(*child, child, 0) > 0 && !*child);
    CHECK(system(name) == 0);
    finish();
}

CASE(watch_after_libc_has_a_helper_thread)
{
    static char ids[16];
    struct sigevent event = {
        .sigev_notify = SIGEV_THREAD, .sigev_notify_function = post, .sigev_value.sival_ptr = ids};
    timer_t timer;
    CHECK(!timer_create(CLOCK_MONOTONIC, &event, &timer));
    sem_t *done = begin(); // @before_late_block
    CHECK(!sem_init(done, 0, 0) &&
          !timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 1}, NULL) && !sem_wait(done));
    finish();
}

static void count_signal(int signal)
{
    waiter += signal == SIGSYS;
}

CASE(handle_sigsys_beside_a_watch)
{
    begin();
    CHECK(signal(SIGSYS, count_signal) == SIG_DFL && !raise(SIGSYS) && times((void *)block) != -1 &&
          waiter == 1);
    CHECK(signal(SIGSYS, SIG_DFL) == count_signal);
    finish();
}

CASE(die_of_sigsys_beside_a_watch)
{
    begin();
    CHECK(puts("dying") && !fflush(stdout));
    raise(SIGSYS);
}

CASE(let_the_kernel_overflow)
{
    begin();
    prctl(PR_GET_NAME, block + SIZE - 8); // @kernel_overflow
}
