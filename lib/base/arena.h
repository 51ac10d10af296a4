/* An arena owns all the memory that one piece of work takes, so a failure or an interruption can abandon the
 * work at any depth. It never calls malloc: it is also used inside it. */
#ifndef DH_BASE_ARENA_H
#define DH_BASE_ARENA_H

#include <setjmp.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Start from all zeroes. */
struct dh_arena {
    struct dh_chunk *chunks;
    char *next;
    char *end;
    size_t small_chunks;
    jmp_buf *on_failure;
    /* Optional, called now and then during long work. Returning false interrupts it. */
    bool (*on_progress)(void *context, const char *phase, uint64_t done, uint64_t total);
    void *context;
    char error[400];
};

/* Returns false, with arena->error set, if `work` failed. The arena's memory stays. Calls may nest. */
bool dh_try(struct dh_arena *arena, void (*work)(void *argument), void *argument);
/* Frees all that the arena allocated. It can be used again. */
void dh_arena_clear(struct dh_arena *arena);

/* Ends the innermost dh_try. The message is one line: the cause, then what to do about it. */
_Noreturn void dh_fail(struct dh_arena *arena, const char *format, ...) __attribute__((format(printf, 2, 3)));
void dh_progress(struct dh_arena *arena, const char *phase, uint64_t done, uint64_t total);

/* Zeroed memory. Fails rather than return NULL. */
void *dh_alloc(struct dh_arena *arena, size_t count, size_t size) __attribute__((returns_nonnull));
char *dh_copy_string(struct dh_arena *arena, const char *text, size_t length);
#define DH_ARENA_NEW(arena, type) ((type *)dh_alloc(arena, 1, sizeof(type)))

/* A growing array. DH_PUSH yields the new last item, and may move the others. */
#define DH_ARRAY(type) \
    struct { \
        __typeof__(type) *items; \
        size_t count, capacity; \
    }
#define DH_PUSH(arena, array) \
    (*((array)->count == (array)->capacity \
           ? (void)((array)->items = dh_grow(arena, (array)->items, &(array)->capacity, \
                                             sizeof(__typeof__((array)->items[0])))) \
           : (void)0, \
       &(array)->items[(array)->count++]))
#define DH_EACH(item, array) \
    for (__typeof__((array)->items + 0)(item) = (array)->items; \
         (item) && (item) < (array)->items + (array)->count; (item)++)

void *dh_grow(struct dh_arena *arena, void *items, size_t *capacity, size_t size);

/* Where arenas get their memory: from mmap, unless this is replaced before the first one is used. Mapping
 * gives NULL on failure. Memory of more than DH_ARENA_CHUNK bytes must be zero. */
enum { DH_ARENA_CHUNK = 128 << 10, DH_HUGE_CHUNK_MIN = 4 << 20 };
struct dh_arena_backend {
    void *(*map)(size_t size);
    void (*unmap)(void *memory, size_t size);
};
extern struct dh_arena_backend dh_arena_backend;

#endif
