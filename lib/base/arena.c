#include "base/arena.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { SMALL_CHUNKS_MAX = 32, LARGE_CHUNK = 16 << 20 };

struct dh_chunk {
    struct dh_chunk *next;
    size_t size;
};

static void *map_chunk(size_t size)
{
#ifdef DH_ALLOCATE_APART
    return calloc(1, size);
#endif
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        return NULL;
    if (size >= DH_HUGE_CHUNK_MIN)
        madvise(memory, size, MADV_HUGEPAGE);
    return memory;
}

static void unmap_chunk(void *memory, size_t size)
{
#ifdef DH_ALLOCATE_APART
    free(memory);
    return;
#endif
    munmap(memory, size);
}

struct dh_arena_backend dh_arena_backend = {map_chunk, unmap_chunk};

bool dh_try(struct dh_arena *arena, void (*work)(void *argument), void *argument)
{
    jmp_buf on_failure;
    jmp_buf *volatile outer = arena->on_failure;
    arena->on_failure = &on_failure;
    if (_setjmp(on_failure)) {
        arena->on_failure = outer;
        return false;
    }
    work(argument);
    arena->on_failure = outer;
    return true;
}

void dh_arena_clear(struct dh_arena *arena)
{
    while (arena->chunks) {
        struct dh_chunk *chunk = arena->chunks;
        arena->chunks = chunk->next;
        dh_arena_backend.unmap(chunk, chunk->size);
    }
    arena->next = arena->end = NULL;
    arena->small_chunks = 0;
}

void dh_fail(struct dh_arena *arena, const char *format, ...)
{
    char message[sizeof arena->error]; /* an argument may be the previous error */
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    memcpy(arena->error, message, sizeof message);
    _longjmp(*arena->on_failure, 1);
}

void dh_progress(struct dh_arena *arena, const char *phase, uint64_t done, uint64_t total)
{
    if (arena->on_progress && !arena->on_progress(arena->context, phase, done, total))
        dh_fail(arena, "interrupted");
}

static char *add_chunk(struct dh_arena *arena, size_t size)
{
    struct dh_chunk *chunk = dh_arena_backend.map(size);
    if (!chunk)
        dh_fail(arena, "out of memory: dbgheap could not map %zu bytes for its own work", size);
    *chunk = (struct dh_chunk){arena->chunks, size};
    arena->chunks = chunk;
    return (char *)(chunk + 1);
}

void *dh_alloc(struct dh_arena *arena, size_t count, size_t size)
{
    if (__builtin_mul_overflow(count, size, &size) || size > PTRDIFF_MAX)
        dh_fail(arena, "out of memory: the heap's tables ask for an impossible amount");
#ifdef DH_ALLOCATE_APART /* one malloc for each object, so that a sanitizer sees its bounds */
    return add_chunk(arena, size + sizeof(struct dh_chunk));
#endif
    size = (size | 15) + 1;
    /* An arena that keeps growing is probably copying a whole heap, so it switches to large chunks, which can
     * use huge pages. */
    size_t chunk_size = arena->small_chunks < SMALL_CHUNKS_MAX ? DH_ARENA_CHUNK : LARGE_CHUNK;
    if (size >= chunk_size - sizeof(struct dh_chunk) || size >= LARGE_CHUNK / 8)
        return add_chunk(arena, size + 2 * sizeof(struct dh_chunk));
    if (!arena->next || size > (size_t)(arena->end - arena->next)) {
        arena->next = add_chunk(arena, chunk_size);
        arena->end = arena->next + chunk_size - sizeof(struct dh_chunk);
        arena->small_chunks++;
    }
    arena->next += size;
    return arena->small_chunks > SMALL_CHUNKS_MAX ? arena->next - size : memset(arena->next - size, 0, size);
}

char *dh_copy_string(struct dh_arena *arena, const char *text, size_t length)
{
    return memcpy(dh_alloc(arena, length + 1, 1), text, length);
}

char *dh_concat(struct dh_arena *arena, const char *first, const char *second)
{
    char *joined = dh_alloc(arena, strlen(first) + strlen(second) + 1, 1);
    stpcpy(stpcpy(joined, first), second);
    return joined;
}

void *dh_grow(struct dh_arena *arena, void *items, size_t *capacity, size_t size)
{
    size_t larger = *capacity ? *capacity * 2 : 4;
    void *moved = dh_alloc(arena, larger, size);
    if (items)
        memcpy(moved, items, *capacity * size);
    *capacity = larger;
    return moved;
}
