#include "runtime/os/pages.h"

#include "base/arena.h"
#include "runtime/os/lock.h"

#include <sys/mman.h>

enum { REGION_HEADER = 64, SMALL_OBJECT_CHUNK = 64 << 10 };

static char *reserve;
static size_t reserve_left;

static char *take_from_reserve(size_t length)
{
    if (length > reserve_left)
        return NULL;
    reserve_left -= length;
    return reserve + reserve_left;
}

static char *map(uint64_t where, size_t length)
{
    int saved = errno;
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | (where ? MAP_FIXED_NOREPLACE : 0);
    char *start = mmap((void *)where, length, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (start == MAP_FAILED)
        start = errno == EPERM && !where ? take_from_reserve(length) : NULL;
    errno = saved;
    return start;
}

static void unmap(char *start, size_t length)
{
    int saved = errno;
    if (length)
        munmap(start, length);
    errno = saved;
}

void dh_reserve_pages(void)
{
    enum { RESERVE_SIZE = 256 << 20 };
    bool taken = dh_lock();
    if (!reserve && (reserve = map(0, RESERVE_SIZE)))
        reserve_left = RESERVE_SIZE;
    dh_unlock_if(taken);
}

char *dh_map_aligned(size_t before, size_t length, size_t alignment, uint64_t where)
{
    size_t spare = where ? 0 : alignment - DH_PAGE;
    char *start = map(where ? where - before : 0, before + length + spare);
    if (!start)
        return NULL;
    size_t skipped = dh_round_up((uint64_t)start + before, alignment) - before - (uint64_t)start;
    unmap(start, skipped);
    unmap(start + skipped + before + length, spare - skipped);
    return start + skipped + before;
}

void dh_region_add(struct dh_region *region, void *start, size_t length)
{
    *region = (struct dh_region){dh_heap_descriptor.regions, 0, (uint64_t)start, length};
    if (region->next)
        ((struct dh_region *)region->next)->previous = (uint64_t)region;
    DH_COMPILER_BARRIER();
    dh_heap_descriptor.regions = (uint64_t)region;
}

void dh_region_remove(struct dh_region *region)
{
    *(region->previous ? &((struct dh_region *)region->previous)->next : &dh_heap_descriptor.regions) =
        region->next;
    if (region->next)
        ((struct dh_region *)region->next)->previous = region->previous;
    unmap((char *)region->start, region->length);
}

void *dh_internal_mmap(size_t size)
{
    size = dh_round_up(size + REGION_HEADER, DH_PAGE);
    bool taken = dh_lock();
    char *start = map(0, size);
    if (start)
        dh_region_add((struct dh_region *)start, start, size);
    dh_unlock_if(taken);
    return start ? start + REGION_HEADER : NULL;
}

void dh_internal_munmap(void *memory)
{
    bool taken = dh_lock();
    dh_region_remove((struct dh_region *)((char *)memory - REGION_HEADER));
    dh_unlock_if(taken);
}

void *dh_internal_alloc(size_t size)
{
    static char *next;
    static size_t left;
    size = dh_round_up(size, REGION_HEADER);
    if (size > left) {
        char *more = dh_internal_mmap(SMALL_OBJECT_CHUNK - REGION_HEADER);
        if (!more)
            return NULL;
        next = more;
        left = SMALL_OBJECT_CHUNK - REGION_HEADER;
    }
    left -= size;
    next += size;
    return next - size;
}

bool dh_advise(void *start, size_t length, int advice)
{
    int saved = errno;
    bool done = madvise(start, length, advice) == 0;
    errno = saved;
    return done;
}

bool dh_protect(void *start, size_t length, int protection)
{
    int saved = errno;
    bool done = mprotect(start, length, protection) == 0;
    errno = saved;
    return done;
}

/* Arena chunks are cached, so that checking the heap on every call makes no system call. */
static void *spare_chunks[4];

static void *map_chunk(size_t size)
{
    for (size_t i = 0; size == DH_ARENA_CHUNK && i < DH_COUNT(spare_chunks); i++) {
        void *chunk = __atomic_exchange_n(&spare_chunks[i], NULL, __ATOMIC_ACQUIRE);
        if (chunk)
            return chunk;
    }
    char *memory = dh_internal_mmap(size);
    if (memory && size >= DH_HUGE_CHUNK_MIN)
        dh_advise(memory - REGION_HEADER, size, MADV_HUGEPAGE);
    return memory;
}

static void unmap_chunk(void *memory, size_t size)
{
    for (size_t i = 0; size == DH_ARENA_CHUNK && memory && i < DH_COUNT(spare_chunks); i++)
        memory = __atomic_exchange_n(&spare_chunks[i], memory, __ATOMIC_ACQ_REL);
    if (memory)
        dh_internal_munmap(memory);
}

void dh_pages_init(void)
{
    dh_arena_backend = (struct dh_arena_backend){map_chunk, unmap_chunk};
}
