/* Programs that die by a signal. */
#include "blocks.h"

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
