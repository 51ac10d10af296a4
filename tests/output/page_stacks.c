/* Heaps whose stacks test the HTML page. */
#include "cases.h"

static void *volatile sink;

static void allocate(size_t size)
{
    sink = malloc(size); // @page_allocate
    sink = NULL;
}

CASE(lose_from_two_lines)
{
    allocate(1);
    allocate(2);
}

/* NOLINTBEGIN(misc-no-recursion): it makes stacks of many depths */
static void descend(int depth);

static void visit(int depth)
{
    descend(depth);
}

static void descend(int depth)
{
    if (depth > 1)
        visit(depth - 2);
    else if (depth)
        descend(0);
    else
        allocate(100);
}
/* NOLINTEND(misc-no-recursion) */

CASE(lose_at_many_depths)
{
    for (int depth = 0; depth < 40; depth++)
        descend(depth);
}

/* Each of four levels has ten functions, which gives 10,000 stacks. */
#define TEN(each, level, next) \
    each(level, 0, next) each(level, 1, next) each(level, 2, next) each(level, 3, next) each(level, 4, next) \
        each(level, 5, next) each(level, 6, next) each(level, 7, next) each(level, 8, next) \
            each(level, 9, next)
#define DEFINE(level, digit, next) \
    static void level##_##digit(size_t size) \
    { \
        next(size + (digit)); \
    }
#define CALL(level, digit, next) level##_##digit(size);
#define LEVEL(level, next) \
    TEN(DEFINE, level, next) \
    static void level(size_t size) \
    { \
        TEN(CALL, level, next) \
    }

LEVEL(fourth, allocate)
LEVEL(third, fourth)
LEVEL(second, third)
LEVEL(first, second)

CASE(lose_from_many_stacks)
{
    first(8);
}

static void *early_phase(void)
{
    return malloc(1 << 10);
}

static void *late_phase(void)
{
    return malloc(2 << 10);
}

CASE(grow_in_two_phases)
{
    static void *blocks[2000];
    void *(*const phases[])(void) = {early_phase, late_phase};
    for (int phase = 0; phase < 2; phase++) {
        for (int i = 0; i < 2000; i++)
            blocks[i] = phases[phase]();
        for (int i = 0; i < 2000; i++)
            free(blocks[i]);
    }
}
