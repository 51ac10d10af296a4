/* The _dbg allocation functions, and the plain forms that only Microsoft's C library has. */
#include "runtime/api/entry.h"
#include "runtime/calls/call_events.h"
#include "runtime/calls/free_slow.h"
#include "runtime/calls/malloc_slow.h"
#include "runtime/calls/realloc_slow.h"
#include "runtime/heap/lookup.h"
#include "runtime/os/lock.h"

#define DEBUG_ARGS(bytes, how) \
    (&(struct dh_alloc_args){.size = (bytes), \
                             .block_type = type, \
                             .file = file, \
                             .line = line, \
                             .alloc_kind = (how), \
                             .api = DH_API_DEBUG})
#define PLAIN_ARGS(bytes) \
    (&(struct dh_alloc_args){.size = (bytes), .block_type = _NORMAL_BLOCK, .alloc_kind = DH_REALLOC})

void *_malloc_dbg(size_t size, int type, const char *file, int line)
{
    return dh_malloc_slow(DEBUG_ARGS(size, DH_MALLOC), DH_CALL("_malloc_dbg()"));
}

void _free_dbg(void *data, int type)
{
    dh_free_slow(data, (struct dh_dealloc_info){DH_MALLOC, type, DH_ANY_SIZE, .api = DH_API_DEBUG},
                 DH_CALL("_free_dbg()"));
}

static void *reallocate(void *data, const struct dh_alloc_args *args, struct dh_call call)
{
    if (!data)
        return dh_malloc_slow(args, call);
    if (args->size)
        return dh_realloc_slow(data, args, true, call);
    dh_free_slow(data, (struct dh_dealloc_info){DH_MALLOC, args->block_type, DH_ANY_SIZE, .api = args->api},
                 call);
    return NULL;
}

/* Multiplies the request's size by `count`, and asks for zeroes. False on overflow. */
static bool scale(struct dh_alloc_args *args, size_t count)
{
    args->zeroed = true;
    return !__builtin_mul_overflow(count, args->size, &args->size);
}

static void *reallocate_zeroed(void *data, size_t count, struct dh_alloc_args *args, struct dh_call call)
{
    return scale(args, count) ? reallocate(data, args, call) : dh_fail_with_errno(ENOMEM);
}

void *_calloc_dbg(size_t count, size_t size, int type, const char *file, int line)
{
    return reallocate_zeroed(NULL, count, DEBUG_ARGS(size, DH_CALLOC), DH_CALL("_calloc_dbg()"));
}

void *_realloc_dbg(void *data, size_t size, int type, const char *file, int line)
{
    return reallocate(data, DEBUG_ARGS(size, DH_REALLOC), DH_CALL("_realloc_dbg()"));
}

void *_recalloc_dbg(void *data, size_t count, size_t size, int type, const char *file, int line)
{
    return reallocate_zeroed(data, count, DEBUG_ARGS(size, DH_REALLOC), DH_CALL("_recalloc_dbg()"));
}

void *_recalloc(void *data, size_t count, size_t size)
{
    return reallocate_zeroed(data, count, PLAIN_ARGS(size), DH_CALL("_recalloc()"));
}

static void *expand(void *block, const struct dh_alloc_args *args, struct dh_call call)
{
    return dh_crt_require(block != NULL, "block != nullptr", call) ? dh_realloc_slow(block, args, false, call)
                                                                   : NULL;
}

void *_expand_dbg(void *data, size_t size, int type, const char *file, int line)
{
    return expand(data, DEBUG_ARGS(size, DH_REALLOC), DH_CALL("_expand_dbg()"));
}

void *_expand(void *data, size_t size)
{
    return expand(data, PLAIN_ARGS(size), DH_CALL("_expand()"));
}

static size_t block_size(void *block, struct dh_call call)
{
    if (!dh_crt_require(block != NULL, "block != nullptr", call))
        return SIZE_MAX;
    dh_count_heap_call(call);
    size_t size = dh_size_of(block);
    dh_crt_require(size != DH_ANY_SIZE, "the pointer is that of a live heap block", call);
    return size;
}

size_t _msize_dbg(void *data, int type)
{
    (void)type;
    return block_size(data, DH_CALL("_msize_dbg()"));
}

size_t _msize(void *data)
{
    return block_size(data, DH_CALL("_msize()"));
}

static const struct dh_dealloc_info aligned_dealloc = {DH_CRT_ALIGNED, _UNKNOWN_BLOCK, .size = DH_ANY_SIZE};

static void *allocate_aligned(const struct dh_alloc_args *args, struct dh_call call)
{
    size_t alignment = args->alignment;
    if (!dh_crt_require(alignment && !(alignment & (alignment - 1)), "alignment is a power of two", call) ||
        !dh_crt_require(!args->offset || args->offset < args->size, "offset == 0 || offset < size", call))
        return NULL;
    return dh_malloc_slow(args, call);
}

static void *reallocate_aligned(void *data, struct dh_alloc_args args, size_t count, dh_frame_ptr frame)
{
    struct dh_call call = {frame, "_aligned_realloc()"};
    struct dh_slot_ref slot;
    if (args.zeroed && !scale(&args, count))
        return dh_fail_with_errno(ENOMEM);
    if (!data)
        return allocate_aligned(&args, call);
    if (!dh_lock_and_validate(data, aligned_dealloc, call, &slot))
        return dh_fail_with_errno(EINVAL);
    size_t copy_size = dh_min(dh_slot_extent(slot).size, args.size);
    dh_unlock();
    void *moved = args.size ? allocate_aligned(&args, call) : NULL;
    if (moved)
        memcpy(moved, data, copy_size);
    if (moved || !args.size)
        dh_free_slow(data, aligned_dealloc, call);
    return moved;
}

/* The twelve aligned functions differ only in which of these arguments they have. */
#define ALIGNED(data, zeroes, count, at, file_name, line_number) \
    reallocate_aligned(data, \
                       (struct dh_alloc_args){size, alignment, at, _NORMAL_BLOCK, file_name, line_number, \
                                              DH_CRT_ALIGNED, .zeroed = (zeroes)}, \
                       count, DH_FRAME_PTR)

void *_aligned_malloc(size_t size, size_t alignment)
{
    return ALIGNED(NULL, false, 1, 0, NULL, 0);
}

void *_aligned_malloc_dbg(size_t size, size_t alignment, const char *file, int line)
{
    return ALIGNED(NULL, false, 1, 0, file, line);
}

void *_aligned_realloc(void *data, size_t size, size_t alignment)
{
    return ALIGNED(data, false, 1, 0, NULL, 0);
}

void *_aligned_realloc_dbg(void *data, size_t size, size_t alignment, const char *file, int line)
{
    return ALIGNED(data, false, 1, 0, file, line);
}

void *_aligned_recalloc(void *data, size_t count, size_t size, size_t alignment)
{
    return ALIGNED(data, true, count, 0, NULL, 0);
}

void *_aligned_recalloc_dbg(void *data, size_t count, size_t size, size_t alignment, const char *file,
                            int line)
{
    return ALIGNED(data, true, count, 0, file, line);
}

void *_aligned_offset_malloc(size_t size, size_t alignment, size_t offset)
{
    return ALIGNED(NULL, false, 1, offset, NULL, 0);
}

void *_aligned_offset_malloc_dbg(size_t size, size_t alignment, size_t offset, const char *file, int line)
{
    return ALIGNED(NULL, false, 1, offset, file, line);
}

void *_aligned_offset_realloc(void *data, size_t size, size_t alignment, size_t offset)
{
    return ALIGNED(data, false, 1, offset, NULL, 0);
}

void *_aligned_offset_realloc_dbg(void *data, size_t size, size_t alignment, size_t offset, const char *file,
                                  int line)
{
    return ALIGNED(data, false, 1, offset, file, line);
}

void *_aligned_offset_recalloc(void *data, size_t count, size_t size, size_t alignment, size_t offset)
{
    return ALIGNED(data, true, count, offset, NULL, 0);
}

void *_aligned_offset_recalloc_dbg(void *data, size_t count, size_t size, size_t alignment, size_t offset,
                                   const char *file, int line)
{
    return ALIGNED(data, true, count, offset, file, line);
}

void _aligned_free(void *data)
{
    dh_free_slow(data, aligned_dealloc, DH_CALL("_aligned_free()"));
}

void _aligned_free_dbg(void *data)
{
    dh_free_slow(data, aligned_dealloc, DH_CALL("_aligned_free()"));
}

static size_t aligned_block_size(void *data, size_t alignment, struct dh_call call)
{
    return dh_crt_require(alignment && !(alignment & (alignment - 1)), "IS_2_POW_N(alignment)", call)
               ? block_size(data, call)
               : SIZE_MAX;
}

size_t _aligned_msize(void *data, size_t alignment, size_t offset)
{
    (void)offset;
    return aligned_block_size(data, alignment, DH_CALL("_aligned_msize()"));
}

size_t _aligned_msize_dbg(void *data, size_t alignment, size_t offset)
{
    (void)offset;
    return aligned_block_size(data, alignment, DH_CALL("_aligned_msize()"));
}
