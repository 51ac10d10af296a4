/* The linker drops the big function, and leaves it described at address 0, over the others. */
#include <stdlib.h>

#define TEN_TIMES(work) work work work work work work work work work work

void *volatile sink;
volatile int count;

void never_linked(void) /* NOLINT(readability-function-size) */
{
    TEN_TIMES(TEN_TIMES(TEN_TIMES(count = 1;)))
}

static inline __attribute__((always_inline)) void innermost(void)
{
    sink = malloc(10); // @beside_discarded
}

__attribute__((noinline)) void linked(void)
{
    innermost();
    sink = NULL;
}

int main(void)
{
    linked();
    return 0;
}
