/* Lost blocks whose addresses are hard on the tracing table. */
#include "cases.h"

static void *volatile first_aligned;
static void *volatile second_aligned;
static void *volatile third_aligned;

CASE(lose_equally_aligned_blocks)
{
    enum { MIB = 1 << 20 };
    first_aligned = aligned_alloc(MIB, MIB);
    second_aligned = aligned_alloc(MIB, MIB);
    third_aligned = aligned_alloc(MIB, MIB);
    first_aligned = NULL;  // @drop_first_aligned
    second_aligned = NULL; // @drop_second_aligned
    third_aligned = NULL;  // @drop_third_aligned
}
