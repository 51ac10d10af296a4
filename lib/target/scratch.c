/* The engine's memory, outside the user's process. */
#include "inspect/job.h"

#include <stdlib.h>
#include <sys/mman.h>

enum { HUGE_FROM = 4 << 20 };

void *dh_scratch_map(size_t size)
{
    if (size < HUGE_FROM)
        return calloc(1, size);
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        return NULL;
    madvise(memory, size, MADV_HUGEPAGE);
    return memory;
}

void dh_scratch_unmap(void *memory, size_t size)
{
    if (size < HUGE_FROM)
        free(memory);
    else
        munmap(memory, size);
}
