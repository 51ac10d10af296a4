/* Frees of what is no live block, and a failed allocation. */
#include "blocks.h"

#include <errno.h>
#include <sys/wait.h>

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

/* C23's, which glibc may lack. */
__attribute__((weak)) void free_sized(void *data, size_t size);
__attribute__((weak)) void free_aligned_sized(void *data, size_t alignment, size_t size);

CASE(free_with_a_size)
{
    free_sized(make(32), number_argument(0));
    free_aligned_sized(aligned_alloc(32, 32), 32, number_argument(0));
}

CASE(free_with_an_alignment)
{
    free_aligned_sized(aligned_alloc(64, 128), number_argument(0), 128);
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

CASE(fail_only_in_the_parent)
{
    int status;
    if (fork() == 0)
        _exit(!make(1));
    CHECK(wait(&status) > 0 && status == 0 && !make(1));
}

CASE(ask_for_a_negative_size)
{
    for (int i = 0; i < 3; i++)
        CHECK(!make(number_argument(0)));
}
