#include "runtime/heap/reentrant_pool.h"

#include "base/basics.h"
#include "format/layout.h"
#include "runtime/os/call.h"

static _Alignas(DH_ALIGNMENT) char reserve[1 << 20];
static size_t used;
static size_t live;

void *dh_reentrant_pool_allocate(size_t size, size_t alignment)
{
    size_t needed =
        size < sizeof reserve && alignment < sizeof reserve ? size + alignment + DH_ALIGNMENT : SIZE_MAX;
    if (!__atomic_load_n(&live, __ATOMIC_RELAXED))
        used = 0;
    if (needed > sizeof reserve - used)
        return dh_fail_with_errno(ENOMEM);
    /* Only the thread that holds the lock comes here. */
    char *data = (char *)dh_round_up((uint64_t)reserve + used + sizeof size, alignment);
    used += needed;
    __atomic_add_fetch(&live, 1, __ATOMIC_RELAXED);
    memcpy(data - sizeof size, &size, sizeof size);
    return memset(data, 0, size);
}

bool dh_reentrant_pool_owns(const void *data)
{
    return (uint64_t)data - (uint64_t)reserve < sizeof reserve;
}

size_t dh_reentrant_pool_size(const void *data)
{
    size_t size;
    memcpy(&size, (const char *)data - sizeof size, sizeof size);
    return size;
}

bool dh_reentrant_pool_release(const void *data)
{
    if (!dh_reentrant_pool_owns(data))
        return false;
    __atomic_sub_fetch(&live, 1, __ATOMIC_RELAXED);
    return true;
}
