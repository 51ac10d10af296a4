/* A job is one piece of the engine's work. It owns all memory that the work takes, so a failure or an
 * interruption can abandon the work at any depth. The engine never calls malloc: it also runs inside it. */
#ifndef DH_INSPECT_JOB_H
#define DH_INSPECT_JOB_H

#include <setjmp.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Start from all zeroes. */
struct dh_job {
    struct dh_chunk *chunks;
    char *next;
    char *end;
    size_t small_chunks;
    jmp_buf *escape;
    /* Optional, called now and then during long work. Returning false interrupts it. */
    bool (*on_progress)(void *context, const char *phase, uint64_t done, uint64_t total);
    void *context;
    char error[400];
};

/* Returns false, with job->error set, if `work` failed. The job's memory stays. Calls may nest. */
bool dh_job_run(struct dh_job *job, void (*work)(void *argument), void *argument);
/* Frees all that the job allocated. It can be used again. */
void dh_job_deinit(struct dh_job *job);

/* Ends the innermost dh_job_run. The message is one line: the cause, then what to do about it. */
_Noreturn void dh_fail(struct dh_job *job, const char *format, ...) __attribute__((format(printf, 2, 3)));
void dh_progress(struct dh_job *job, const char *phase, uint64_t done, uint64_t total);

/* Zeroed memory. Fails the job rather than return NULL. */
void *dh_alloc(struct dh_job *job, size_t count, size_t size) __attribute__((returns_nonnull));
char *dh_copy_string(struct dh_job *job, const char *text, size_t length);
#define DH_NEW_OBJECT(job, type) ((type *)dh_alloc(job, 1, sizeof(type)))

/* A growing array. DH_PUSH yields the new last item, and may move the others. */
#define DH_ARRAY(type) \
    struct { \
        __typeof__(type) *items; \
        size_t count, capacity; \
    }
#define DH_PUSH(job, array) \
    (*((array)->count == (array)->capacity \
           ? (void)((array)->items = dh_grow(job, (array)->items, &(array)->capacity, \
                                             sizeof(__typeof__((array)->items[0])))) \
           : (void)0, \
       &(array)->items[(array)->count++]))
#define DH_EACH(item, array) \
    for (__typeof__((array)->items + 0)(item) = (array)->items; \
         (item) && (item) < (array)->items + (array)->count; (item)++)
#define DH_COUNT(array) (sizeof(array) / sizeof((array)[0]))

void *dh_grow(struct dh_job *job, void *items, size_t *capacity, size_t size);

/* The program that hosts the engine supplies these. Mapping gives NULL on failure. Memory of more than
 * DH_SCRATCH_CHUNK bytes must be zero. */
enum { DH_SCRATCH_CHUNK = 128 << 10 };
void *dh_scratch_map(size_t size);
void dh_scratch_unmap(void *memory, size_t size);

#endif
