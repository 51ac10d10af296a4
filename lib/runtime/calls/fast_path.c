#include "runtime/calls/fast_path.h"

#include "runtime/calls/call_events.h"
#include "runtime/calls/free_slow.h"
#include "runtime/calls/malloc_slow.h"
#include "runtime/calls/realloc_slow.h"
#include "runtime/heap/sampling.h"
#include "runtime/heap/small.h"
#include "runtime/os/lock.h"
#include "runtime/stacks/capture.h"

DH_INLINE bool lock(struct dh_thread_heap *heap)
{
    return dh_is_main_heap(heap) ? dh_lock() : dh_lock_thread_heap(&heap->desc);
}

DH_INLINE void unlock(struct dh_thread_heap *heap)
{
    if (dh_is_main_heap(heap))
        dh_unlock();
    else
        dh_unlock_thread_heap(&heap->desc);
}

/* Lets the compiler drop the branches for the main heap. */
DH_INLINE struct dh_thread_heap *assume_not_main(void *heap)
{
    if (heap == &dh_main_heap)
        __builtin_unreachable();
    return heap;
}

/* Returns false if there is no free slot, or if the block may be due for a break or a guard page. */
DH_INLINE bool alloc_slot(struct dh_thread_heap *heap, size_t size, dh_stack_id stack,
                          struct dh_slot_ref *slot)
{
    if (DH_UNLIKELY(dh_stack_id_origin(stack) == DH_ORIGIN_DEBUGGER))
        return false;
    bool has_no_trigger = dh_is_main_heap(heap)
                              ? _lRequestCurr != _crtBreakAlloc && !dh_sample_is_due(stack, size)
                              : _crtBreakAlloc <= 0 && !dh_sample_may_be_due(stack, size);
    return DH_LIKELY(has_no_trigger) && dh_small_alloc(heap, size, stack, slot);
}

static void refill_own_heap(size_t size)
{
    struct dh_thread_heap *heap = dh_tls.thread_heap;
    size_t size_class = heap && size <= DH_SMALL_MAX ? dh_class_of(size + DH_OVERHEAD) : 0;
    if (!size_class || __atomic_load_n(&heap->partial_slabs[size_class], __ATOMIC_RELAXED) || !dh_lock())
        return;
    dh_refill_thread_heap(heap, size_class);
    dh_unlock();
}

__attribute__((noinline)) static void *malloc_slow(size_t size, unsigned alloc_kind, dh_frame_ptr frame)
{
    struct dh_alloc_args args = {.size = size,
                                 .block_type = DH_BLOCK_TYPE_AUTO,
                                 .alloc_kind = alloc_kind,
                                 .zeroed = alloc_kind == DH_CALLOC};
    return dh_malloc_slow(&args, (struct dh_call){frame, "an allocation"});
}

DH_INLINE void *malloc_in(struct dh_thread_heap *heap, size_t size, unsigned alloc_kind, dh_stack_id stack)
{
    struct dh_slot_ref slot;
    char *data = NULL;
    if (DH_UNLIKELY(!lock(heap)))
        return NULL;
    /* The call is written twice so that the block type is a constant in the usual case, the program's own
     * block. */
    if (DH_LIKELY(alloc_slot(heap, size, stack, &slot)))
        data = DH_LIKELY(stack <= DH_STACK_ID_INDEX /* it has no origin bits */)
                   ? dh_small_init(heap, slot, size, alloc_kind, stack & DH_STACK_ID_INDEX, 0)
                   : dh_small_init(heap, slot, size, alloc_kind, stack, 0);
    unlock(heap);
    return data;
}

/* With the option `parallel`. A thread gets its heap on the slow path. */
__attribute__((noinline)) static void *malloc_in_own_heap(size_t size, unsigned alloc_kind, dh_stack_id stack)
{
    for (int tries = 0; dh_tls.thread_heap && tries < 2; tries++) {
        void *data = malloc_in(assume_not_main(dh_tls.thread_heap), size, alloc_kind, stack);
        if (DH_LIKELY(data) || dh_sample_may_be_due(stack, size))
            return data;
        refill_own_heap(size);
    }
    return NULL;
}

void *dh_malloc(size_t size, unsigned alloc_kind, dh_frame_ptr frame)
{
    if (DH_UNLIKELY(size > DH_SMALL_MAX || !dh_can_use_fast_path()))
        return malloc_slow(size, alloc_kind, frame);
    dh_stack_id stack = dh_capture_stack(frame);
    void *data = dh_uses_thread_heaps() ? malloc_in_own_heap(size, alloc_kind, stack)
                                        : malloc_in(&dh_main_heap, size, alloc_kind, stack);
    return DH_LIKELY(data) ? data : malloc_slow(size, alloc_kind, frame);
}

/* The arguments of a free, with its stack. */
struct free_args {
    void *data;
    unsigned alloc_kind;
    size_t size;
    dh_stack_id stack;
    dh_frame_ptr frame;
};

/* The global lock allows freeing any block. A thread heap's lock allows only that heap's blocks. */
DH_INLINE bool find(const struct dh_thread_heap *heap, struct free_args args, struct dh_slot_ref *slot)
{
    return dh_small_find(args.data, args.alloc_kind, args.size, slot) &&
           (dh_is_main_heap(heap) || slot->span->thread_heap == heap);
}

DH_INLINE void free_and_unlock(struct dh_thread_heap *heap, struct dh_slot_ref slot, struct free_args args)
{
    const void *damaged = dh_small_free(heap, slot, args.data, args.stack);
    unlock(heap);
    if (DH_UNLIKELY(damaged))
        dh_report_quarantine_damage(damaged, args.frame);
}

DH_INLINE bool free_in(struct dh_thread_heap *heap, struct free_args args)
{
    struct dh_slot_ref slot;
    if (DH_UNLIKELY(!lock(heap)))
        return false;
    if (DH_UNLIKELY(!find(heap, args, &slot))) {
        unlock(heap);
        return false;
    }
    free_and_unlock(heap, slot, args);
    return true;
}

/* A block returns to the thread heap that allocated it, whichever thread frees it. */
__attribute__((noinline)) static bool free_in_owning_heap(const struct free_args *args)
{
    struct dh_slot_ref slot;
    void *heap = dh_locate(args->data, &slot) ? slot.span->thread_heap : NULL;
    return heap && free_in(assume_not_main(heap), *args);
}

__attribute__((noinline)) static void free_slow(void *data, unsigned alloc_kind, size_t size,
                                                struct dh_call call)
{
    bool is_libc = alloc_kind == DH_MALLOC;
    dh_free_slow(data,
                 (struct dh_dealloc_info){alloc_kind, is_libc ? _NORMAL_BLOCK : _UNKNOWN_BLOCK, size,
                                          .api = is_libc ? DH_API_LIBC : DH_API_OTHER},
                 call);
}

void dh_free(void *data, unsigned alloc_kind, size_t size, dh_frame_ptr frame, const char *name)
{
    if (DH_LIKELY(dh_can_use_fast_path())) {
        if (!data)
            return;
        dh_prefetch_header((uintptr_t)data - DH_HEADER_SIZE);
        dh_stack_id stack = dh_capture_free_stack(frame);
        if (DH_LIKELY(dh_uses_thread_heaps()
                          ? free_in_owning_heap(&(struct free_args){data, alloc_kind, size, stack, frame})
                          : free_in(&dh_main_heap, (struct free_args){data, alloc_kind, size, stack, frame})))
            return;
    }
    free_slow(data, alloc_kind, size, (struct dh_call){frame, name});
}

DH_INLINE void *realloc_in(struct dh_thread_heap *heap, struct free_args args, size_t size)
{
    struct dh_slot_ref old;
    struct dh_slot_ref slot;
    if (DH_UNLIKELY(!lock(heap)))
        return NULL;
    if (DH_UNLIKELY(
            !find(heap, args, &old) || old.meta->type != dh_default_block_type(args.stack) ||
            (old.meta->size > DH_TINY_MAX && size > DH_TINY_MAX && dh_block_has_room(old, size, false)) ||
            !alloc_slot(heap, size, args.stack, &slot))) {
        unlock(heap);
        return NULL;
    }
    char *moved = dh_small_init(heap, slot, size, DH_REALLOC, args.stack, old.meta->size);
    memcpy(moved, args.data, dh_min(size, old.meta->size));
    free_and_unlock(heap, old, args);
    return moved;
}

__attribute__((noinline)) static void *realloc_in_own_heap(const struct free_args *args, size_t size)
{
    refill_own_heap(size);
    return dh_tls.thread_heap ? realloc_in(assume_not_main(dh_tls.thread_heap), *args, size) : NULL;
}

void *dh_realloc(void *data, size_t size, dh_frame_ptr frame)
{
    if (DH_LIKELY(size <= DH_SMALL_MAX && dh_can_use_fast_path())) {
        dh_prefetch_header((uintptr_t)data - DH_HEADER_SIZE);
        struct free_args old = {data, DH_MALLOC, DH_ANY_SIZE, dh_capture_stack(frame), frame};
        void *moved =
            dh_uses_thread_heaps() ? realloc_in_own_heap(&old, size) : realloc_in(&dh_main_heap, old, size);
        if (DH_LIKELY(moved))
            return moved;
    }
    struct dh_alloc_args args = {
        .size = size, .block_type = DH_BLOCK_TYPE_AUTO, .alloc_kind = DH_REALLOC, .api = DH_API_LIBC};
    return dh_realloc_slow(data, &args, true, (struct dh_call){frame, "realloc()"});
}
