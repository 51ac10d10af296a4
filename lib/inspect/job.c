#include "inspect/job.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum { SMALL_CHUNKS_MAX = 32, LARGE_CHUNK = 16 << 20 };

struct dh_chunk {
    struct dh_chunk *next;
    size_t size;
};

bool dh_job_run(struct dh_job *job, void (*work)(void *argument), void *argument)
{
    jmp_buf escape;
    jmp_buf *volatile outer = job->escape;
    job->escape = &escape;
    if (_setjmp(escape)) {
        job->escape = outer;
        return false;
    }
    work(argument);
    job->escape = outer;
    return true;
}

void dh_job_deinit(struct dh_job *job)
{
    while (job->chunks) {
        struct dh_chunk *chunk = job->chunks;
        job->chunks = chunk->next;
        dh_scratch_unmap(chunk, chunk->size);
    }
    job->next = job->end = NULL;
    job->small_chunks = 0;
}

void dh_fail(struct dh_job *job, const char *format, ...)
{
    char message[sizeof job->error]; /* an argument may be the previous error */
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    memcpy(job->error, message, sizeof message);
    _longjmp(*job->escape, 1);
}

void dh_progress(struct dh_job *job, const char *phase, uint64_t done, uint64_t total)
{
    if (job->on_progress && !job->on_progress(job->context, phase, done, total))
        dh_fail(job, "interrupted");
}

static char *add_chunk(struct dh_job *job, size_t size)
{
    struct dh_chunk *chunk = dh_scratch_map(size);
    if (!chunk)
        dh_fail(job, "out of memory: dbgheap could not map %zu bytes for its own work", size);
    *chunk = (struct dh_chunk){job->chunks, size};
    job->chunks = chunk;
    return (char *)(chunk + 1);
}

void *dh_alloc(struct dh_job *job, size_t count, size_t size)
{
    if (__builtin_mul_overflow(count, size, &size) || size > PTRDIFF_MAX)
        dh_fail(job, "out of memory: the heap's tables ask for an impossible amount");
#ifdef DH_ALLOCATE_APART /* so that a sanitizer sees the bounds of each object */
    return add_chunk(job, size + sizeof(struct dh_chunk));
#endif
    size = (size | 15) + 1;
    /* A job that copies a whole heap gets chunks that are worth huge pages. */
    size_t chunk_size = job->small_chunks < SMALL_CHUNKS_MAX ? DH_SCRATCH_CHUNK : LARGE_CHUNK;
    if (size >= chunk_size - sizeof(struct dh_chunk) || size >= LARGE_CHUNK / 8)
        return add_chunk(job, size + 2 * sizeof(struct dh_chunk));
    if (!job->next || size > (size_t)(job->end - job->next)) {
        job->next = add_chunk(job, chunk_size);
        job->end = job->next + chunk_size - sizeof(struct dh_chunk);
        job->small_chunks++;
    }
    job->next += size;
    return job->small_chunks > SMALL_CHUNKS_MAX ? job->next - size : memset(job->next - size, 0, size);
}

char *dh_copy_string(struct dh_job *job, const char *text, size_t length)
{
    return memcpy(dh_alloc(job, length + 1, 1), text, length);
}

void *dh_grow(struct dh_job *job, void *items, size_t *capacity, size_t size)
{
    size_t larger = *capacity ? *capacity * 2 : 4;
    void *moved = dh_alloc(job, larger, size);
    if (items)
        memcpy(moved, items, *capacity * size);
    *capacity = larger;
    return moved;
}
