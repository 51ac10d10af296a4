/* Correct programs that keep their pointers in unusual places. */
#include "churn.h"

#include <dlfcn.h>
#include <locale.h>
#include <pthread.h>
#include <pwd.h>
#include <signal.h>
#include <sys/mman.h>
#include <time.h>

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
