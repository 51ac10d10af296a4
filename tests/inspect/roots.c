/* Correct programs that keep their pointers in unusual places. */
#include "churn.h"

#include <dlfcn.h>
#include <locale.h>
#include <pthread.h>
#include <pwd.h>
#include <signal.h>
#include <sys/mman.h>
#include <time.h>
#include <ucontext.h>

static __thread void *volatile kept_by_thread;

CASE(use_libc)
{
    time_t now = time(NULL);
    setlocale(LC_ALL, "C.UTF-8");
    printf("%d %s\n", localtime(&now) != NULL, getpwuid(0)->pw_name);
    CHECK(fgetc(fopen("/etc/passwd", "r")) != EOF && !dlopen("no such library", RTLD_NOW) &&
          dlopen("libm.so.6", RTLD_NOW));
    setenv("NAME", strerror(123456), 1);
}

static void *hold_and_wait(void *ready)
{
    kept_by_thread = malloc(8);
    register void *only_here __asm__("r15") = malloc(16);
    OPAQUE(only_here);
    scrub();
    *(volatile int *)ready = 1;
    for (;;)
        OPAQUE(only_here);
    return NULL;
}

CASE(hold_in_every_root)
{
    static volatile int ready;
    kept = (char *)malloc(100) + 50;
    kept_by_thread = malloc(0);
    void **mapped =
        mmap(NULL, 1 << 30, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    mapped[12345678] = malloc(8);
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    pthread_create(threads, NULL, hold_and_wait, (void *)&ready);
    while (!ready)
        sched_yield();
    void *volatile on_stack = malloc(8);
    exit(!on_stack);
}

CASE(hold_in_a_shared_file)
{
    int file = fileno(tmpfile());
    CHECK(ftruncate(file, 1 << 30) == 0);
    void **words = mmap(NULL, 1 << 30, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    words[7654321] = malloc(8);
}

/* The pages keep their contents, although this process no longer has them. */
CASE(hold_in_shared_memory_that_is_not_resident)
{
    for (int is_file = 0; is_file <= 1; is_file++) {
        int file = is_file ? fileno(tmpfile()) : -1;
        CHECK(!is_file || ftruncate(file, 1 << 24) == 0);
        void **words =
            mmap(NULL, 1 << 24, PROT_READ | PROT_WRITE, MAP_SHARED | (is_file ? 0 : MAP_ANONYMOUS), file, 0);
        words[1000] = malloc(8);
        words[1234567] = malloc(8);
        CHECK(madvise(words, 1 << 24, MADV_DONTNEED) == 0);
    }
    scrub();
    puts("ready");
    fflush(stdout);
    getchar();
}

CASE(hold_in_a_protected_page)
{
    void **words = (void **)(kept = aligned_alloc(4096, 8192));
    *words = malloc(8);
    CHECK(mprotect(words, 4096, PROT_NONE) == 0);
}

static void spin(void)
{
    for (stop = 1;;)
        continue;
}

static void *spin_on_small_stack(void *stack)
{
    ucontext_t fiber;
    getcontext(&fiber);
    fiber.uc_stack = (stack_t){stack, 0, 1024};
    makecontext(&fiber, spin, 0);
    setcontext(&fiber);
    return NULL;
}

/* A signal frame on the fiber's stack would run over the pointers below it. */
CASE(hold_below_a_fiber_stack)
{
    void **words = (void **)(kept = malloc(4096));
    for (int i = 0; i < 384; i++)
        words[i] = malloc(8);
    pthread_create(threads, NULL, spin_on_small_stack, words + 384);
    while (!stop)
        sched_yield();
}

static void *return_a_block(void *unused)
{
    char *volatile stale = malloc(100);
    (void)stale, (void)unused;
    return malloc(50);
}

/* The arguments are how each thread is left (joined, detached or neither), and the size of its guard. */
CASE(end_threads_that_hold_blocks)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setguardsize(&attributes, number_argument(1));
    for (int i = 0; i < 4; i++)
        pthread_create(&threads[i], &attributes, return_a_block, malloc(7));
    CHECK(system("while [ $(ls /proc/$PPID/task | wc -l) != 1 ]; do :; done") == 0);
    for (int i = 0; i < 4 && **arguments != 'n'; i++)
        **arguments == 'j' ? pthread_join(threads[i], NULL) : pthread_detach(threads[i]);
}

CASE(hold_where_cores_do_not_look)
{
    void **words = mmap(NULL, 8192, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(madvise(words, 8192, MADV_DONTDUMP) == 0);
    *words = malloc(8);
    puts("ready");
    fflush(stdout);
    getchar();
}
