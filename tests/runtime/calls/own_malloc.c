/* A program that brings its own allocator. */
#include <stddef.h>
#include <stdio.h>
#include <string.h>

static _Alignas(16) char arena[1 << 20];
static size_t used;

void *malloc(size_t size)
{
    used += (size + 15) & ~(size_t)15;
    return arena + used - ((size + 15) & ~(size_t)15);
}

void free(void *block)
{
    (void)block;
}

int main(void)
{
    return puts(strdup("ran")) < 0;
}
