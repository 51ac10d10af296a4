/* Programs that die by a signal. */
#include "blocks.h"

#include <pthread.h>
#include <signal.h>

CASE(follow_stale_pointer)
{
    char *volatile *holder = (char **)make(16);
    kept = make(10);
    kept[10] = 1;
    if (strcmp(*arguments, "freed") == 0)
        free((void *)holder);
    **holder = 1; /* @crash */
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
