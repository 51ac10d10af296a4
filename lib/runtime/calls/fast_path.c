#include "runtime/calls/fast_path.h"

#include "runtime/calls/attention.h"
#include "runtime/calls/free_slow.h"
#include "runtime/calls/malloc_slow.h"
#include "runtime/calls/realloc_slow.h"
#include "runtime/heap/sampling.h"
#include "runtime/heap/small.h"
#include "runtime/os/lock.h"
#include "runtime/stacks/capture.h"

DH_INLINE bool lock(struct dh_thread_heap *thread_heap)
{
    return dh_is_main_heap(thread_heap) ? dh_lock() : dh_lock_thread_heap(&thread_heap->desc);
}

DH_INLINE void unlock(struct dh_thread_heap *thread_heap)
{
    if (dh_is_main_heap(thread_heap))
        dh_unlock();
    else
        dh_unlock_thread_heap(&thread_heap->desc);
}

/* Lets the compiler drop the main lane's branches. */
DH_INLINE struct dh_thread_heap *other_lane(void *thread_heap)
{
    if (thread_heap == &dh_main_heap)
        __builtin_unreachable();
    return thread_heap;
}

DH_INLINE bool take_slot(struct dh_thread_heap *thread_heap, size_t size, dh_stack_id site,
                         struct dh_slot_ref *place)
{
    if (DH_UNLIKELY(dh_stack_id_origin(site) == DH_ORIGIN_DEBUGGER))
        return false;
    bool is_usual = dh_is_main_heap(thread_heap)
                        ? _lRequestCurr != _crtBreakAlloc && !dh_sample_is_due(site, size)
                        : _crtBreakAlloc <= 0 && !dh_sample_may_be_due(site, size);
    return DH_LIKELY(is_usual) && dh_small_alloc(thread_heap, size, site, place);
}

static void refill_own_lane(size_t size)
{
    struct dh_thread_heap *thread_heap = dh_tls.thread_heap;
    size_t size_class = thread_heap && size <= DH_SMALL_MAX ? dh_class_of(size + DH_OVERHEAD) : 0;
    if (!size_class || __atomic_load_n(&thread_heap->partial_slabs[size_class], __ATOMIC_RELAXED) ||
        !dh_lock())
        return;
    dh_refill_thread_heap(thread_heap, size_class);
    dh_unlock();
}

__attribute__((noinline)) static void *malloc_slow(size_t size, unsigned alloc_kind, dh_frame_ptr frame)
{
    struct dh_alloc_args request = {.size = size,
                                    .block_type = DH_BLOCK_TYPE_AUTO,
                                    .alloc_kind = alloc_kind,
                                    .zeroed = alloc_kind == DH_CALLOC};
    return dh_malloc_slow(&request, (struct dh_call){frame, "an allocation"});
}

DH_INLINE void *allocate_in(struct dh_thread_heap *thread_heap, size_t size, unsigned alloc_kind,
                            dh_stack_id site)
{
    struct dh_slot_ref place;
    char *data = NULL;
    if (DH_UNLIKELY(!lock(thread_heap)))
        return NULL;
    /* The same call twice: in the first, the block's type is a constant. */
    if (DH_LIKELY(take_slot(thread_heap, size, site, &place)))
        data = DH_LIKELY(site <= DH_STACK_ID_INDEX)
                   ? dh_small_init(thread_heap, place, size, alloc_kind, site & DH_STACK_ID_INDEX, 0)
                   : dh_small_init(thread_heap, place, size, alloc_kind, site, 0);
    unlock(thread_heap);
    return data;
}

__attribute__((noinline)) static void *allocate_in_own_lane(size_t size, unsigned alloc_kind,
                                                            dh_stack_id site)
{
    for (int tries = 0; dh_tls.thread_heap && tries < 2; tries++) {
        void *data = allocate_in(other_lane(dh_tls.thread_heap), size, alloc_kind, site);
        if (DH_LIKELY(data) || dh_sample_may_be_due(site, size))
            return data;
        refill_own_lane(size);
    }
    return NULL;
}

void *dh_malloc(size_t size, unsigned alloc_kind, dh_frame_ptr frame)
{
    if (DH_UNLIKELY(size > DH_SMALL_MAX || !dh_can_use_fast_path()))
        return malloc_slow(size, alloc_kind, frame);
    dh_stack_id site = dh_capture_stack(frame);
    void *data = dh_uses_thread_heaps() ? allocate_in_own_lane(size, alloc_kind, site)
                                        : allocate_in(&dh_main_heap, size, alloc_kind, site);
    return DH_LIKELY(data) ? data : malloc_slow(size, alloc_kind, frame);
}

/* What the program says of the block that it frees. */
struct parting {
    void *data;
    unsigned alloc_kind;
    size_t size;
    dh_stack_id site;
    dh_frame_ptr frame;
};

/* The one lock covers the blocks of every lane. */
DH_INLINE bool find(const struct dh_thread_heap *thread_heap, struct parting parting,
                    struct dh_slot_ref *place)
{
    return dh_small_find(parting.data, parting.alloc_kind, parting.size, place) &&
           (dh_is_main_heap(thread_heap) || place->span->thread_heap == thread_heap);
}

DH_INLINE void retire_and_unlock(struct dh_thread_heap *thread_heap, struct dh_slot_ref place,
                                 struct parting parting)
{
    const void *damaged = dh_small_free(thread_heap, place, parting.data, parting.site);
    unlock(thread_heap);
    if (DH_UNLIKELY(damaged))
        dh_report_quarantine_damage(damaged, parting.frame);
}

DH_INLINE bool release_in(struct dh_thread_heap *thread_heap, struct parting parting)
{
    struct dh_slot_ref place;
    if (DH_UNLIKELY(!lock(thread_heap)))
        return false;
    if (DH_UNLIKELY(!find(thread_heap, parting, &place))) {
        unlock(thread_heap);
        return false;
    }
    retire_and_unlock(thread_heap, place, parting);
    return true;
}

/* A block goes back to the lane that made it, whichever thread frees it. */
__attribute__((noinline)) static bool release_in_its_lane(const struct parting *parting)
{
    struct dh_slot_ref place;
    void *thread_heap = dh_locate(parting->data, &place) ? place.span->thread_heap : NULL;
    return thread_heap && release_in(other_lane(thread_heap), *parting);
}

__attribute__((noinline)) static void free_slow(void *data, unsigned alloc_kind, size_t size,
                                                struct dh_call call)
{
    dh_free_slow(data,
                 (struct dh_dealloc_info){alloc_kind,
                                          alloc_kind == DH_MALLOC ? _NORMAL_BLOCK : _UNKNOWN_BLOCK, size, 0},
                 call);
}

void dh_free(void *data, unsigned alloc_kind, size_t size, dh_frame_ptr frame, const char *name)
{
    if (DH_LIKELY(dh_can_use_fast_path())) {
        if (!data)
            return;
        dh_prefetch_header((uintptr_t)data - DH_HEADER_SIZE);
        dh_stack_id site = dh_capture_free_stack(frame);
        if (DH_LIKELY(dh_uses_thread_heaps()
                          ? release_in_its_lane(&(struct parting){data, alloc_kind, size, site, frame})
                          : release_in(&dh_main_heap, (struct parting){data, alloc_kind, size, site, frame})))
            return;
    }
    free_slow(data, alloc_kind, size, (struct dh_call){frame, name});
}

DH_INLINE void *resize_in(struct dh_thread_heap *thread_heap, struct parting parting, size_t size)
{
    struct dh_slot_ref old;
    struct dh_slot_ref place;
    if (DH_UNLIKELY(!lock(thread_heap)))
        return NULL;
    if (DH_UNLIKELY(
            !find(thread_heap, parting, &old) || old.record->type != dh_default_block_type(parting.site) ||
            (old.record->size > DH_TINY_MAX && size > DH_TINY_MAX && dh_block_has_room(old, size, false)) ||
            !take_slot(thread_heap, size, parting.site, &place))) {
        unlock(thread_heap);
        return NULL;
    }
    char *moved = dh_small_init(thread_heap, place, size, DH_REALLOC, parting.site, old.record->size);
    memcpy(moved, parting.data, dh_min(size, old.record->size));
    retire_and_unlock(thread_heap, old, parting);
    return moved;
}

__attribute__((noinline)) static void *resize_in_own_lane(const struct parting *parting, size_t size)
{
    refill_own_lane(size);
    return dh_tls.thread_heap ? resize_in(other_lane(dh_tls.thread_heap), *parting, size) : NULL;
}

void *dh_realloc(void *data, size_t size, dh_frame_ptr frame)
{
    if (DH_LIKELY(size <= DH_SMALL_MAX && dh_can_use_fast_path())) {
        dh_prefetch_header((uintptr_t)data - DH_HEADER_SIZE);
        struct parting parting = {data, DH_MALLOC, DH_ANY_SIZE, dh_capture_stack(frame), frame};
        void *moved = dh_uses_thread_heaps() ? resize_in_own_lane(&parting, size)
                                             : resize_in(&dh_main_heap, parting, size);
        if (DH_LIKELY(moved))
            return moved;
    }
    struct dh_alloc_args request = {.size = size, .block_type = DH_BLOCK_TYPE_AUTO, .alloc_kind = DH_REALLOC};
    return dh_realloc_slow(data, &request, true, (struct dh_call){frame, "realloc()"});
}
