/* Allocating, resizing and freeing: the core that every exported entry point calls.
 * Each keeps errno on success, and sets ENOMEM when it gives NULL for want of memory. */
#ifndef DH_RUNTIME_BLOCKS_H
#define DH_RUNTIME_BLOCKS_H

#include "runtime/spans.h"

/* In place of a type word: normal or CRT, by who calls. */
#define DH_USE_BY_CALLER INT32_MIN
#define DH_ANY_SIZE SIZE_MAX

struct dh_request {
    size_t size;
    size_t alignment; /* a power of two, or 0 for 16 */
    size_t offset;    /* of the byte that is aligned */
    int use;          /* the type word */
    const char *file;
    int line;
    unsigned routine;
    bool zeroed;
};

/* How the program is giving a block up. */
struct dh_claim {
    unsigned routine; /* one of the family that it should have come from */
    int use;          /* the type word that it should have, or _UNKNOWN_BLOCK */
    size_t size;      /* or DH_ANY_SIZE */
};

void *dh_allocate(const struct dh_request *request, struct dh_call call);
void dh_release(void *data, struct dh_claim claim, struct dh_call call);

/* The same for the plain entry points, with a fast path for small blocks when nothing unusual is asked for.
 */
void *dh_allocate_plain(size_t size, unsigned routine, dh_frame frame);
void dh_release_plain(void *data, unsigned routine, size_t size, dh_frame frame, const char *name);
void *dh_resize_plain(void *data, size_t size, dh_frame frame);

/* realloc, or with `may_move` false _expand, of a block that is not NULL. */
void *dh_resize(void *data, const struct dh_request *request, bool may_move, struct dh_call call);

/* The size that was asked for, or DH_ANY_SIZE if `data` is no live block. */
size_t dh_size_of(const void *data);

/* Gives the live block that `pointer` is in another type word. Returns whether there is one. */
bool dh_retype(const void *pointer, int use);

/* Finds the slot whose block, live or freed, starts exactly at `data`. The caller holds the lock. */
DH_INLINE bool dh_find_block(const void *data, struct dh_place *place)
{
    return dh_locate(data, place) && place->record->state != DH_UNUSED &&
           dh_place_extent(*place).data == (uint64_t)data;
}

/* Whether a type word may be given to an allocation. */
DH_INLINE bool dh_use_is_valid(int use)
{
    return use == _NORMAL_BLOCK || use == _IGNORE_BLOCK || _BLOCK_TYPE(use) == _CLIENT_BLOCK ||
           _BLOCK_TYPE(use) == _CRT_BLOCK;
}

#endif
