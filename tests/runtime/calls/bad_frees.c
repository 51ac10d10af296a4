/* Frees of what is no live block, and a failed allocation. */
#include "blocks.h"

#include <errno.h>

static char global[32];

CASE(free_twice)
{
    char *block = make(24);
    free(block); /* @first_free */
    free(block); /* @second_free */
    puts("went on");
}

CASE(realloc_freed)
{
    char *block = make(24);
    free(block);
    CHECK(!realloc(block, 48));
}

CASE(free_no_block)
{
    char local[32];
    kept = make(24);
    char *pointers[] = {local, global, kept + 8, (char *)0x123450, (char *)0xDDDDDDDDDDDDDDDD};
    free(pointers[number_argument(0)]);
    puts("went on");
}

CASE(flood)
{
    for (int i = 0; i < 1000000; i++)
        make(8);
    for (int i = 0; i < 20000; i++) {
        char *block = make(10);
        block[10] = 1;
        free(block);
        free(block);
    }
}

CASE(fail_first)
{
    CHECK(!malloc(1) && errno == ENOMEM);
    CHECK((kept = malloc(1)));
}

CASE(ask_for_a_negative_size)
{
    for (int i = 0; i < 3; i++)
        CHECK(!make(number_argument(0)));
}
