/* Programs that die by a signal. */
#include "blocks.h"

#include <pthread.h>
#include <signal.h>
#include <sys/syscall.h>

CASE(follow_stale_pointer)
{
    char *volatile *holder = (char **)make(16);
    kept = make(10);
    kept[10] = 1;
    if (strcmp(*arguments, "freed") == 0)
        free((void *)holder);
    **holder = 1; /* @crash */
}

/* The argument is the address to read. A register that plays no part holds a fill. */
CASE(crash_beside_a_fill)
{
    __asm__ volatile("mov (%0), %%al" : : "D"(number_argument(0)), "d"(0xCDCDCDCDCDCDCDCD) : "rax");
}

/* A block this large has a mapping of its own, with spare pages at its end. */
CASE(crash_past_a_block)
{
    kept = make(3 << 20);
    char *page = (char *)(((size_t)kept + (3 << 20) + 20000) & -4096);
    CHECK(syscall(SYS_munmap, page, 4096) == 0);
    *page = 1;
}

CASE(die)
{
    raise((int)number_argument(0));
    puts("survived");
}

/* NOLINTNEXTLINE(misc-no-recursion) */
CASE(exhaust_stack)
{
    char *frame = (char *)__builtin_alloca(512);
    OPAQUE(frame);
    if (!kept)
        exhaust_stack();
    OPAQUE(frame);
}

static void *exhaust_own_stack(void *unused)
{
    exhaust_stack();
    return unused;
}

CASE(exhaust_stack_in_thread)
{
    pthread_t thread;
    pthread_create(&thread, NULL, exhaust_own_stack, NULL);
    pthread_join(thread, NULL);
}

CASE(run_a_trap_instruction)
{
    __builtin_trap();
}

CASE(divide_by_zero)
{
    printf("%ld\n", 7 / number_argument(0));
}

CASE(hit_a_breakpoint)
{
    __asm__ volatile("int3; nop");
}

CASE(serve_until_told)
{
    kept = make(16);
    make(24);
    scrub();
    puts("ready");
    fflush(stdout);
    for (;;)
        free(make(8));
}
