#include "runtime/calls/plain.h"

#include "runtime/calls/allocate.h"
#include "runtime/calls/attention.h"
#include "runtime/calls/release.h"
#include "runtime/calls/resize.h"
#include "runtime/heap/emergency.h"
#include "runtime/heap/sampling.h"
#include "runtime/heap/small.h"
#include "runtime/os/lock.h"
#include "runtime/stacks/capture.h"

DH_INLINE bool take_slot(size_t size, dh_site site, struct dh_place *place)
{
    return _lRequestCurr != _crtBreakAlloc && dh_site_owner(site) != DH_OWNER_DEBUGGER &&
           !dh_sample_is_due(site, size) && dh_small_take(size, site, place);
}

DH_COLD static void *allocate_unusually(size_t size, unsigned routine, dh_frame frame)
{
    struct dh_request request = {
        .size = size, .use = DH_USE_BY_CALLER, .routine = routine, .zeroed = routine == DH_CALLOC};
    return dh_allocate(&request, (struct dh_call){frame, "an allocation"});
}

void *dh_allocate_plain(size_t size, unsigned routine, dh_frame frame)
{
    if (DH_UNLIKELY(size > DH_SMALL_MAX || !dh_is_plain_sailing()))
        return allocate_unusually(size, routine, frame);
    dh_site site = dh_site_of(frame);
    struct dh_place place;
    if (DH_UNLIKELY(!dh_lock()))
        return dh_emergency_allocate(size, DH_ALIGNMENT);
    char *data = NULL;
    /* The same call twice: in the first, the block's type is a constant. */
    if (DH_LIKELY(take_slot(size, site, &place)))
        data = DH_LIKELY(site <= DH_SITE_STACK) ? dh_small_make(place, size, routine, site & DH_SITE_STACK, 0)
                                                : dh_small_make(place, size, routine, site, 0);
    dh_unlock();
    return DH_LIKELY(data) ? data : allocate_unusually(size, routine, frame);
}

DH_INLINE void retire_and_unlock(struct dh_place place, void *data, dh_site site, dh_frame frame)
{
    const void *damaged = dh_small_retire(place, data, site);
    dh_unlock();
    if (DH_UNLIKELY(damaged))
        dh_settle_late_damage(damaged, frame);
}

DH_COLD static void release_unusually(void *data, unsigned routine, size_t size, struct dh_call call)
{
    dh_release(data,
               (struct dh_claim){routine, routine == DH_MALLOC ? _NORMAL_BLOCK : _UNKNOWN_BLOCK, size, 0},
               call);
}

void dh_release_plain(void *data, unsigned routine, size_t size, dh_frame frame, const char *name)
{
    if (DH_LIKELY(dh_is_plain_sailing())) {
        if (!data)
            return;
        dh_prefetch_header((uintptr_t)data - DH_HEADER_SIZE);
        dh_site site = dh_free_site_of(frame);
        bool taken = dh_lock();
        struct dh_place place;
        if (DH_LIKELY(taken && dh_small_find(data, routine, size, &place))) {
            retire_and_unlock(place, data, site, frame);
            return;
        }
        dh_unlock_if(taken);
    }
    release_unusually(data, routine, size, (struct dh_call){frame, name});
}

void *dh_resize_plain(void *data, size_t size, dh_frame frame)
{
    if (DH_LIKELY(size <= DH_SMALL_MAX && dh_is_plain_sailing())) {
        dh_prefetch_header((uintptr_t)data - DH_HEADER_SIZE);
        dh_site site = dh_site_of(frame);
        bool taken = dh_lock();
        struct dh_place old;
        struct dh_place place;
        if (DH_LIKELY(taken && dh_small_find(data, DH_MALLOC, DH_ANY_SIZE, &old) &&
                      old.record->type == dh_use_of(site) && take_slot(size, site, &place))) {
            char *moved = dh_small_make(place, size, DH_REALLOC, site, old.record->size);
            memcpy(moved, data, dh_min(size, old.record->size));
            retire_and_unlock(old, data, site, frame);
            return moved;
        }
        dh_unlock_if(taken);
    }
    struct dh_request request = {.size = size, .use = DH_USE_BY_CALLER, .routine = DH_REALLOC};
    return dh_resize(data, &request, true, (struct dh_call){frame, "realloc()"});
}
