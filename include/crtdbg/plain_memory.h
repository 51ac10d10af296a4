/* Microsoft's allocation functions on top of the C library, for builds without _DEBUG.
 * debug.h says what they do. Include <crtdbg.h>, not this file. */
#ifndef DBGHEAP_CRTDBG_PLAIN_MEMORY_H
#define DBGHEAP_CRTDBG_PLAIN_MEMORY_H

static __inline__ void *__crt_refuse(int error)
{
    errno = error;
    return NULL;
}

/* SIZE_MAX, which no allocator grants, if the product overflows. */
static __inline__ size_t __crt_product(size_t count, size_t size)
{
    return size && count > SIZE_MAX / size ? SIZE_MAX : count * size;
}

/* glibc keeps no exact size, so this may exceed what was asked for. */
static __inline__ size_t _msize(void *data)
{
    if (data)
        return malloc_usable_size(data);
    errno = EINVAL;
    return SIZE_MAX;
}

static __inline__ void *_expand(void *data, size_t size)
{
    if (!data)
        return __crt_refuse(EINVAL);
    return size <= malloc_usable_size(data) ? data : __crt_refuse(ENOMEM);
}

/* Always moves to zeroed memory: the slack has to be zero too, as the next call takes it for data. */
static __inline__ void *_recalloc(void *data, size_t count, size_t size)
{
    size_t total = __crt_product(count, size);
    size_t kept = data ? malloc_usable_size(data) : 0;
    void *moved = NULL;
    if (total > PTRDIFF_MAX)
        return __crt_refuse(ENOMEM);
    if (total || !data) {
        moved = calloc(1, total ? total : 1);
        if (!moved)
            return NULL;
        if (data)
            memcpy(moved, data, kept < total ? kept : total);
    }
    free(data);
    return moved;
}

/* Lies just before an aligned block, itself perhaps unaligned. */
struct __crt_aligned_prefix {
    void *base;
    size_t size;
};

static __inline__ struct __crt_aligned_prefix __crt_prefix_of(void *data)
{
    struct __crt_aligned_prefix prefix = {NULL, 0};
    if (data)
        memcpy(&prefix, (const void *)((uintptr_t)data - sizeof prefix), sizeof prefix);
    return prefix;
}

static __inline__ void *_aligned_offset_malloc(size_t size, size_t alignment, size_t offset)
{
    struct __crt_aligned_prefix prefix;
    char *data;
    if (!alignment || (alignment & (alignment - 1)) || (offset && offset >= size))
        return __crt_refuse(EINVAL);
    if (size > PTRDIFF_MAX / 4 || alignment > PTRDIFF_MAX / 4)
        return __crt_refuse(ENOMEM);
    if (alignment < sizeof(void *))
        alignment = sizeof(void *);
    prefix.size = size;
    prefix.base = malloc(sizeof prefix + alignment + size);
    if (!prefix.base)
        return NULL;
    data = (char *)prefix.base + sizeof prefix;
    data += (0 - ((uintptr_t)data + offset)) & (alignment - 1);
    memcpy(data - sizeof prefix, &prefix, sizeof prefix);
    return data;
}

static __inline__ void _aligned_free(void *data)
{
    free(__crt_prefix_of(data).base);
}

static __inline__ size_t _aligned_msize(void *data, size_t alignment, size_t offset)
{
    (void)alignment;
    (void)offset;
    return data ? __crt_prefix_of(data).size : _msize(NULL);
}

static __inline__ void *_aligned_offset_realloc(void *data, size_t size, size_t alignment, size_t offset)
{
    size_t kept = __crt_prefix_of(data).size;
    void *moved = NULL;
    if (size || !data) {
        moved = _aligned_offset_malloc(size, alignment, offset);
        if (!moved)
            return NULL;
        if (data)
            memcpy(moved, data, kept < size ? kept : size);
    }
    _aligned_free(data);
    return moved;
}

static __inline__ void *_aligned_offset_recalloc(void *data, size_t count, size_t size, size_t alignment,
                                                 size_t offset)
{
    size_t total = __crt_product(count, size);
    size_t kept = __crt_prefix_of(data).size;
    char *moved = (char *)_aligned_offset_realloc(data, total, alignment, offset);
    if (moved && total > kept)
        memset(moved + kept, 0, total - kept);
    return moved;
}

static __inline__ void *_aligned_malloc(size_t size, size_t alignment)
{
    return _aligned_offset_malloc(size, alignment, 0);
}

static __inline__ void *_aligned_realloc(void *data, size_t size, size_t alignment)
{
    return _aligned_offset_realloc(data, size, alignment, 0);
}

static __inline__ void *_aligned_recalloc(void *data, size_t count, size_t size, size_t alignment)
{
    return _aligned_offset_recalloc(data, count, size, alignment, 0);
}

#endif
