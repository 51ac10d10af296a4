#include "runtime/calls/plain.h"

#include "runtime/calls/allocate.h"
#include "runtime/calls/attention.h"
#include "runtime/calls/release.h"
#include "runtime/calls/resize.h"
#include "runtime/heap/sampling.h"
#include "runtime/heap/small.h"
#include "runtime/os/lock.h"
#include "runtime/stacks/capture.h"

DH_INLINE bool lock(struct dh_lane *lane)
{
    return dh_is_main_lane(lane) ? dh_lock() : dh_lock_lane(&lane->shared);
}

DH_INLINE void unlock(struct dh_lane *lane)
{
    if (dh_is_main_lane(lane))
        dh_unlock();
    else
        dh_unlock_lane(&lane->shared);
}

/* Lets the compiler drop the main lane's branches. */
DH_INLINE struct dh_lane *other_lane(void *lane)
{
    if (lane == &dh_main_lane)
        __builtin_unreachable();
    return lane;
}

DH_INLINE bool take_slot(struct dh_lane *lane, size_t size, dh_stack_id site, struct dh_slot_ref *place)
{
    if (DH_UNLIKELY(dh_stack_id_origin(site) == DH_ORIGIN_DEBUGGER))
        return false;
    bool is_usual = dh_is_main_lane(lane) ? _lRequestCurr != _crtBreakAlloc && !dh_sample_is_due(site, size)
                                          : _crtBreakAlloc <= 0 && !dh_sample_may_be_due(site, size);
    return DH_LIKELY(is_usual) && dh_small_take(lane, size, site, place);
}

static void refill_own_lane(size_t size)
{
    struct dh_lane *lane = dh_tls.lane;
    size_t size_class = lane && size <= DH_SMALL_MAX ? dh_class_of(size + DH_OVERHEAD) : 0;
    if (!size_class || __atomic_load_n(&lane->open_slabs[size_class], __ATOMIC_RELAXED) || !dh_lock())
        return;
    dh_refill_lane(lane, size_class);
    dh_unlock();
}

__attribute__((noinline)) static void *allocate_unusually(size_t size, unsigned routine, dh_frame_ptr frame)
{
    struct dh_alloc_args request = {
        .size = size, .use = DH_USE_BY_CALLER, .routine = routine, .zeroed = routine == DH_CALLOC};
    return dh_allocate(&request, (struct dh_call){frame, "an allocation"});
}

DH_INLINE void *allocate_in(struct dh_lane *lane, size_t size, unsigned routine, dh_stack_id site)
{
    struct dh_slot_ref place;
    char *data = NULL;
    if (DH_UNLIKELY(!lock(lane)))
        return NULL;
    /* The same call twice: in the first, the block's type is a constant. */
    if (DH_LIKELY(take_slot(lane, size, site, &place)))
        data = DH_LIKELY(site <= DH_STACK_ID_INDEX)
                   ? dh_small_make(lane, place, size, routine, site & DH_STACK_ID_INDEX, 0)
                   : dh_small_make(lane, place, size, routine, site, 0);
    unlock(lane);
    return data;
}

__attribute__((noinline)) static void *allocate_in_own_lane(size_t size, unsigned routine, dh_stack_id site)
{
    for (int tries = 0; dh_tls.lane && tries < 2; tries++) {
        void *data = allocate_in(other_lane(dh_tls.lane), size, routine, site);
        if (DH_LIKELY(data) || dh_sample_may_be_due(site, size))
            return data;
        refill_own_lane(size);
    }
    return NULL;
}

void *dh_allocate_plain(size_t size, unsigned routine, dh_frame_ptr frame)
{
    if (DH_UNLIKELY(size > DH_SMALL_MAX || !dh_is_plain_sailing()))
        return allocate_unusually(size, routine, frame);
    dh_stack_id site = dh_capture_stack(frame);
    void *data = dh_wants_lanes() ? allocate_in_own_lane(size, routine, site)
                                  : allocate_in(&dh_main_lane, size, routine, site);
    return DH_LIKELY(data) ? data : allocate_unusually(size, routine, frame);
}

/* What the program says of the block that it frees. */
struct parting {
    void *data;
    unsigned routine;
    size_t size;
    dh_stack_id site;
    dh_frame_ptr frame;
};

/* The one lock covers the blocks of every lane. */
DH_INLINE bool find(const struct dh_lane *lane, struct parting parting, struct dh_slot_ref *place)
{
    return dh_small_find(parting.data, parting.routine, parting.size, place) &&
           (dh_is_main_lane(lane) || place->span->lane == lane);
}

DH_INLINE void retire_and_unlock(struct dh_lane *lane, struct dh_slot_ref place, struct parting parting)
{
    const void *damaged = dh_small_retire(lane, place, parting.data, parting.site);
    unlock(lane);
    if (DH_UNLIKELY(damaged))
        dh_settle_late_damage(damaged, parting.frame);
}

DH_INLINE bool release_in(struct dh_lane *lane, struct parting parting)
{
    struct dh_slot_ref place;
    if (DH_UNLIKELY(!lock(lane)))
        return false;
    if (DH_UNLIKELY(!find(lane, parting, &place))) {
        unlock(lane);
        return false;
    }
    retire_and_unlock(lane, place, parting);
    return true;
}

/* A block goes back to the lane that made it, whichever thread frees it. */
__attribute__((noinline)) static bool release_in_its_lane(const struct parting *parting)
{
    struct dh_slot_ref place;
    void *lane = dh_locate(parting->data, &place) ? place.span->lane : NULL;
    return lane && release_in(other_lane(lane), *parting);
}

__attribute__((noinline)) static void release_unusually(void *data, unsigned routine, size_t size,
                                                        struct dh_call call)
{
    dh_release(data,
               (struct dh_claim){routine, routine == DH_MALLOC ? _NORMAL_BLOCK : _UNKNOWN_BLOCK, size, 0},
               call);
}

void dh_release_plain(void *data, unsigned routine, size_t size, dh_frame_ptr frame, const char *name)
{
    if (DH_LIKELY(dh_is_plain_sailing())) {
        if (!data)
            return;
        dh_prefetch_header((uintptr_t)data - DH_HEADER_SIZE);
        dh_stack_id site = dh_capture_free_stack(frame);
        if (DH_LIKELY(dh_wants_lanes()
                          ? release_in_its_lane(&(struct parting){data, routine, size, site, frame})
                          : release_in(&dh_main_lane, (struct parting){data, routine, size, site, frame})))
            return;
    }
    release_unusually(data, routine, size, (struct dh_call){frame, name});
}

DH_INLINE void *resize_in(struct dh_lane *lane, struct parting parting, size_t size)
{
    struct dh_slot_ref old;
    struct dh_slot_ref place;
    if (DH_UNLIKELY(!lock(lane)))
        return NULL;
    if (DH_UNLIKELY(
            !find(lane, parting, &old) || old.record->type != dh_use_of(parting.site) ||
            (old.record->size > DH_FINE_MAX && size > DH_FINE_MAX && dh_block_has_room(old, size, false)) ||
            !take_slot(lane, size, parting.site, &place))) {
        unlock(lane);
        return NULL;
    }
    char *moved = dh_small_make(lane, place, size, DH_REALLOC, parting.site, old.record->size);
    memcpy(moved, parting.data, dh_min(size, old.record->size));
    retire_and_unlock(lane, old, parting);
    return moved;
}

__attribute__((noinline)) static void *resize_in_own_lane(const struct parting *parting, size_t size)
{
    refill_own_lane(size);
    return dh_tls.lane ? resize_in(other_lane(dh_tls.lane), *parting, size) : NULL;
}

void *dh_resize_plain(void *data, size_t size, dh_frame_ptr frame)
{
    if (DH_LIKELY(size <= DH_SMALL_MAX && dh_is_plain_sailing())) {
        dh_prefetch_header((uintptr_t)data - DH_HEADER_SIZE);
        struct parting parting = {data, DH_MALLOC, DH_ANY_SIZE, dh_capture_stack(frame), frame};
        void *moved =
            dh_wants_lanes() ? resize_in_own_lane(&parting, size) : resize_in(&dh_main_lane, parting, size);
        if (DH_LIKELY(moved))
            return moved;
    }
    struct dh_alloc_args request = {.size = size, .use = DH_USE_BY_CALLER, .routine = DH_REALLOC};
    return dh_resize(data, &request, true, (struct dh_call){frame, "realloc()"});
}
