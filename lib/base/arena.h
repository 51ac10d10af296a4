/* An arena owns all the memory of one task and frees it at once. So an error or Ctrl-C can longjmp out of the
 * task at any depth and leak nothing. An arena never calls malloc, because the runtime uses arenas inside
 * malloc. */
#ifndef DH_BASE_ARENA_H
#define DH_BASE_ARENA_H

#include <setjmp.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Initialise it with zeroes. */
struct dh_arena {
    struct dh_chunk *chunks;
    char *next;
    char *end;
    size_t small_chunks;
    jmp_buf *on_failure;
    /* Optional progress callback for long tasks. Returning false interrupts the task. */
    bool (*on_progress)(void *context, const char *phase, uint64_t done, uint64_t total);
    void *context;
    char error[400];
};

/* Calls `work`. Returns false, with arena->error set, if it called dh_fail. The arena's memory stays
 * allocated. Calls may nest. */
bool dh_try(struct dh_arena *arena, void (*work)(void *argument), void *argument);
/* Frees all that the arena allocated. It can be used again. */
void dh_arena_clear(struct dh_arena *arena);

/* Jumps out of the innermost dh_try. The message is one line: the cause, then what to do about it. */
_Noreturn void dh_fail(struct dh_arena *arena, const char *format, ...) __attribute__((format(printf, 2, 3)));
void dh_progress(struct dh_arena *arena, const char *phase, uint64_t done, uint64_t total);

/* Returns zeroed memory. Calls dh_fail if there is none. */
void *dh_alloc(struct dh_arena *arena, size_t count, size_t size) __attribute__((returns_nonnull));
char *dh_copy_string(struct dh_arena *arena, const char *text, size_t length);
char *dh_concat(struct dh_arena *arena, const char *first, const char *second);
#define DH_ARENA_NEW(arena, type) ((type *)dh_alloc(arena, 1, sizeof(type)))

/* A dynamic array. DH_PUSH appends an item and evaluates to it as an lvalue. It may move the other items. */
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

/* Where arenas get their memory. The default is mmap; replace it before the first arena is used. `map`
 * returns NULL on failure, and must return zeroed memory for sizes above DH_ARENA_CHUNK. */
enum { DH_ARENA_CHUNK = 128 << 10, DH_HUGE_CHUNK_MIN = 4 << 20 };
struct dh_arena_backend {
    void *(*map)(size_t size);
    void (*unmap)(void *memory, size_t size);
};
extern struct dh_arena_backend dh_arena_backend;

#endif
