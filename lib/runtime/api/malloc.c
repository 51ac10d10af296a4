/* glibc's allocation functions. They only apply libc's rules for arguments and errno. */
#include "runtime/api/entry.h"
#include "runtime/calls/fast_path.h"
#include "runtime/calls/free_slow.h"
#include "runtime/calls/malloc_slow.h"
#include "runtime/heap/lookup.h"
#include "runtime/heap/slabs.h"
#include "runtime/os/lock.h"

#include <gnu/libc-version.h>

/* Computes count * size. An overflow fails before any hook is called. */
DH_INLINE bool multiply(size_t count, size_t size, size_t *total, dh_frame_ptr frame)
{
    bool overflows = __builtin_mul_overflow(count, size, total);
    if (overflows && ((count | size) & *total) > PTRDIFF_MAX)
        dh_warn_negative_size(*total, frame);
    return !overflows;
}

void *malloc(size_t size)
{
    return dh_malloc(size, DH_MALLOC, DH_FRAME_PTR);
}

void *calloc(size_t count, size_t size)
{
    dh_frame_ptr frame = DH_FRAME_PTR;
    return multiply(count, size, &size, frame) ? dh_malloc(size, DH_CALLOC, frame)
                                               : dh_fail_with_errno(ENOMEM);
}

void free(void *data)
{
    dh_free(data, DH_MALLOC, DH_ANY_SIZE, DH_FRAME_PTR, "free()");
}

void free_sized(void *data, size_t size);
void free_sized(void *data, size_t size)
{
    dh_free(data, DH_MALLOC, size, DH_FRAME_PTR, "free_sized()");
}

void free_aligned_sized(void *data, size_t alignment, size_t size);
void free_aligned_sized(void *data, size_t alignment, size_t size)
{
    dh_free_slow(data, (struct dh_dealloc_info){DH_MALLOC, _NORMAL_BLOCK, size, alignment, DH_API_LIBC},
                 (struct dh_call){DH_FRAME_PTR, "free_aligned_sized()"});
}

DH_INLINE void *reallocate(void *data, size_t size, dh_frame_ptr frame)
{
    if (!data)
        return dh_malloc(size, DH_REALLOC, frame);
    if (size)
        return dh_realloc(data, size, frame);
    dh_free(data, DH_MALLOC, DH_ANY_SIZE, frame, "realloc()");
    return NULL;
}

void *realloc(void *data, size_t size)
{
    return reallocate(data, size, DH_FRAME_PTR);
}

void *reallocarray(void *data, size_t count, size_t size)
{
    dh_frame_ptr frame = DH_FRAME_PTR;
    return multiply(count, size, &size, frame) ? reallocate(data, size, frame) : dh_fail_with_errno(ENOMEM);
}

static void *allocate_aligned(size_t alignment, size_t size, unsigned alloc_kind, dh_frame_ptr frame)
{
    if (alignment > SIZE_MAX / 2 + 1)
        return dh_fail_with_errno(EINVAL);
    size_t requested = alignment;
    /* Round up to a power of two, as glibc does. */
    while (alignment & (alignment - 1))
        alignment += alignment & -alignment;
    struct dh_alloc_args args = {.size = size,
                                 .alignment = alignment,
                                 .block_type = DH_BLOCK_TYPE_AUTO,
                                 .alloc_kind = alloc_kind,
                                 .new_alignment = alloc_kind == DH_ALIGNED_ALLOC ? dh_max(requested, 1) : 0};
    return dh_malloc_slow(&args, (struct dh_call){frame, "an allocation"});
}

void *memalign(size_t alignment, size_t size)
{
    return allocate_aligned(alignment, size, DH_MEMALIGN, DH_FRAME_PTR);
}

void *aligned_alloc(size_t alignment, size_t size)
{
    if ((!alignment || (alignment & (alignment - 1))) && strverscmp(gnu_get_libc_version(), "2.38") >= 0)
        return dh_fail_with_errno(EINVAL); /* an older glibc rounds it up */
    return allocate_aligned(alignment, size, DH_ALIGNED_ALLOC, DH_FRAME_PTR);
}

int posix_memalign(void **result, size_t alignment, size_t size)
{
    if (alignment < sizeof(void *) || (alignment & (alignment - 1)))
        return EINVAL;
    void *data = allocate_aligned(alignment, size, DH_POSIX_MEMALIGN, DH_FRAME_PTR);
    if (data)
        *result = data;
    return data ? 0 : ENOMEM;
}

void *valloc(size_t size)
{
    return allocate_aligned(DH_PAGE, size, DH_VALLOC, DH_FRAME_PTR);
}

void *pvalloc(size_t size)
{
    return allocate_aligned(DH_PAGE, dh_max(size, dh_round_up(size, DH_PAGE)), DH_VALLOC, DH_FRAME_PTR);
}

/* Exactly the requested size. A program may write that many bytes, and the redzone starts right after
 * them. */
size_t malloc_usable_size(void *data)
{
    size_t size = data ? dh_size_of(data) : 0;
    return size == DH_ANY_SIZE ? 0 : size;
}

int malloc_trim(size_t padding)
{
    (void)padding;
    if (!dh_lock())
        return 0;
    dh_slabs_trim();
    bool trimmed = dh_spans_trim();
    dh_unlock();
    return trimmed;
}

int mallopt(int parameter, int value)
{
    (void)parameter, (void)value;
    return 1;
}

struct mallinfo2 mallinfo2(void)
{
    struct mallinfo2 info = {0};
    bool taken = dh_lock();
    for (const struct dh_rt_span *span = (const struct dh_rt_span *)dh_heap_descriptor.spans; span;
         span = (const struct dh_rt_span *)span->desc.next) {
        info.arena += span->length;
        info.ordblks++; /* the unused part of each span counts as one free chunk */
    }
    info.uordblks =
        dh_bytes_in_use(&dh_heap_descriptor.counters) + dh_heap_descriptor.counters.bytes[DH_TYPE_IGNORE];
    info.fordblks = info.arena - info.uordblks;
    dh_unlock_if(taken);
    return info;
}

struct mallinfo mallinfo(void)
{
    struct mallinfo2 info = mallinfo2();
    return (struct mallinfo){.arena = (int)info.arena,
                             .ordblks = (int)info.ordblks,
                             .uordblks = (int)info.uordblks,
                             .fordblks = (int)info.fordblks};
}

void malloc_stats(void)
{
    struct mallinfo2 info = mallinfo2();
    for (int is_total = 0; is_total <= 1; is_total++)
        fprintf(stderr, "%s:\nsystem bytes     = %10zu\nin use bytes     = %10zu\n",
                is_total ? "Total (incl. mmap)" : "Arena 0", info.arena, info.uordblks);
    fprintf(stderr, "max mmap regions = %10zu\nmax mmap bytes   = %10zu\n", info.hblks, info.hblkhd);
}

int malloc_info(int options, FILE *stream)
{
    struct mallinfo2 info = mallinfo2();
    if (options)
        return errno = EINVAL, -1;
    fprintf(stream,
            "<malloc version=\"1\">\n<total type=\"rest\" count=\"%zu\" size=\"%zu\"/>\n"
            "<system type=\"current\" size=\"%zu\"/>\n</malloc>\n",
            info.ordblks, info.fordblks, info.arena);
    return 0;
}

/* The other names under which glibc exports the same functions. */
__asm__(".globl cfree, __libc_malloc, __libc_calloc, __libc_realloc, __libc_free, __libc_memalign, "
        "__libc_valloc, __libc_pvalloc\n"
        "cfree = free\n"
        "__libc_malloc = malloc\n"
        "__libc_calloc = calloc\n"
        "__libc_realloc = realloc\n"
        "__libc_free = free\n"
        "__libc_memalign = memalign\n"
        "__libc_valloc = valloc\n"
        "__libc_pvalloc = pvalloc");
