/* Where the test programs get their blocks. */
#ifndef BLOCKS_H
#define BLOCKS_H

#include "cases.h"

static char *volatile kept;

__attribute__((noinline)) static char *make(size_t size)
{
    char *block = (char *)malloc(size); /* @make */
    OPAQUE(block);
    return block;
}

#endif
