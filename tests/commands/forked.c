/* Loses blocks on both sides of a fork, and writes the child's pid to the file "child". */
#include "blocks.h"

#include <stdio.h>
#include <sys/prctl.h>
#include <unistd.h>

/* Returns the block's address inverted, which is no pointer. */
__attribute__((noinline)) static unsigned long lose(size_t size)
{
    return ~(unsigned long)make(size);
}

__attribute__((noinline)) static void link_to_new_block(unsigned long inverted)
{
    *(char **)~inverted = make(702);
}

__attribute__((noinline)) static void wipe_stack(void)
{
    volatile char bytes[16384];
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = 0;
}

CASE(loses_on_both_sides_of_a_fork)
{
    unsigned long inherited = lose(701);
    if (fork() == 0) {
        prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
        link_to_new_block(inherited);
        lose(703);
        FILE *file = fopen("child", "w");
        fprintf(file, "%d\n", getpid());
        fclose(file);
        wipe_stack();
        write(STDOUT_FILENO, "ready\n", 6);
    }
    getchar();
}
