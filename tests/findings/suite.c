/* A test program with defects. Each argument is a defect's name, and perhaps =N for how often it happens. */
#include <stdlib.h>
#include <string.h>

#define OPAQUE __attribute__((noipa))

static void *volatile sink;

OPAQUE static void *make(size_t size)
{
    return malloc(size); /* a tail call when optimised */
}

static void inlined(void)
{
    sink = malloc(16); // @suite_inlined
}

OPAQUE static void two_lines(void)
{
    sink = malloc(24);
    sink = calloc(1, 40);
}

OPAQUE static void through_helper(void)
{
    sink = make(56);
}

OPAQUE static void other_caller(void)
{
    sink = make(56);
}

OPAQUE static void forwards(void)
{
    two_lines();
}

/* Optimised, the tail call in `relay` brings the two outer callers of one finding into its key. */
OPAQUE static void inner(void)
{
    inlined();
    sink = NULL;
}

OPAQUE static void middle(void)
{
    inner();
    sink = NULL;
}

OPAQUE static void relay(void)
{
    middle();
}

OPAQUE static void left(void)
{
    relay();
    sink = NULL;
}

OPAQUE static void right(void)
{
    relay();
    sink = &sink;
}

OPAQUE static void frees_twice(void)
{
    free(sink = malloc(8));
    free(sink); // @suite_free
    sink = NULL;
}

OPAQUE static void overflows(void)
{
    sink = malloc(10); // @suite_small
    ((volatile char *)sink)[10] = 0;
    free(sink);
}

OPAQUE static void clear_stack(void)
{
    volatile char bytes[4096];
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = 0;
}

OPAQUE static void run(const char *name)
{
    if (strcmp(name, "inlined") == 0)
        inlined();
    if (strcmp(name, "two") == 0)
        two_lines();
    if (strcmp(name, "helper") == 0)
        through_helper();
    if (strcmp(name, "other") == 0)
        other_caller();
    if (strcmp(name, "forwards") == 0)
        forwards();
    if (strcmp(name, "deep") == 0)
        left(), right();
    if (strcmp(name, "twice") == 0)
        frees_twice();
    if (strcmp(name, "overflow") == 0)
        overflows();
    if (strcmp(name, "direct") == 0)
        sink = malloc(56);
    sink = NULL;
}

int main(int count, char **arguments)
{
    for (int i = 1; i < count; i++) {
        const char *name = strsep(&arguments[i], "=");
        for (long times = arguments[i] ? strtol(arguments[i], NULL, 10) : 1; times; times--)
            run(name);
    }
    clear_stack();
    return 0;
}
