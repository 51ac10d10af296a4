/* The arguments of an allocation and of a free. */
#ifndef DH_HEAP_ALLOC_ARGS_H
#define DH_HEAP_ALLOC_ARGS_H

#include "runtime/stacks/depot.h"

#include <crtdbg.h>

/* In place of a block type: _NORMAL_BLOCK if the program allocates, _CRT_BLOCK if a system library does. */
#define DH_BLOCK_TYPE_AUTO INT32_MIN
#define DH_ANY_SIZE SIZE_MAX

/* Larger requests are refused at once, so no arithmetic on a size can overflow. */
#define DH_SIZE_MAX (UINT64_C(1) << 46)

/* Which set of functions the program called, where that changes the rules. */
enum dh_api {
    DH_API_OTHER,
    DH_API_LIBC,  /* free or realloc */
    DH_API_DEBUG, /* Microsoft's _dbg functions */
};

struct dh_alloc_args {
    size_t size;
    size_t alignment; /* a power of two, or 0 for 16 */
    size_t offset;    /* of the byte that is aligned */
    int block_type;   /* Microsoft's, such as _NORMAL_BLOCK */
    const char *file;
    int line;
    unsigned alloc_kind;
    bool zeroed;
    size_t new_alignment; /* what aligned new was given, which delete must match */
    enum dh_api api;
};

/* What the freeing function expects of the block. */
struct dh_dealloc_info {
    unsigned alloc_kind; /* its family, as from dh_family_of */
    int block_type;      /* or _UNKNOWN_BLOCK for any */
    size_t size;         /* or DH_ANY_SIZE */
    size_t alignment;    /* what aligned delete was given, or 0 */
    enum dh_api api;
};

/* Whether the program may request this block type. */
DH_INLINE bool dh_block_type_is_valid(int block_type)
{
    return block_type == _NORMAL_BLOCK || block_type == _IGNORE_BLOCK ||
           _BLOCK_TYPE(block_type) == _CLIENT_BLOCK || _BLOCK_TYPE(block_type) == _CRT_BLOCK;
}

/* Functions whose blocks are freed in the same way form a family: malloc, new, new[] and so on. */
DH_INLINE unsigned dh_family_of(unsigned alloc_kind)
{
    return alloc_kind < DH_CRT_ALIGNED    ? DH_MALLOC
           : alloc_kind == DH_CRT_ALIGNED ? alloc_kind
                                          : alloc_kind & ~(unsigned)DH_NEW_NOTHROW;
}

DH_INLINE int dh_default_block_type(dh_stack_id stack)
{
    return dh_stack_id_origin(stack) == DH_ORIGIN_PROGRAM ? _NORMAL_BLOCK : _CRT_BLOCK;
}

/* An aligned new stores its alignment in the word before the header, xored with the block's address so that
 * damage can be detected. This is the space that takes. */
DH_INLINE size_t dh_alignment_word_size(const struct dh_alloc_args *args)
{
    return args->new_alignment ? DH_ALIGNMENT : 0;
}

DH_INLINE uint64_t *dh_alignment_word(const void *data)
{
    return (uint64_t *)((const char *)data - DH_HEADER_SIZE) - 1;
}

#endif
