/* malloc, free and realloc of a small block when nothing unusual is asked for. Anything else, and any doubt,
 * goes to the general code, which starts afresh. */
#include "runtime/damage.h"
#include "runtime/emergency.h"
#include "runtime/lifetimes.h"
#include "runtime/lock.h"
#include "runtime/quarantine.h"
#include "runtime/steps.h"

enum { SMALL_MAX = DH_FINE_SLOT_MAX - DH_OVERHEAD };

uint8_t dh_lifetime_credits[1 << DH_LIFETIME_BITS];

DH_INLINE size_t slot_size_for(size_t size)
{
    return dh_round_up(size + DH_OVERHEAD, DH_ALIGNMENT);
}

DH_INLINE bool take_slot(size_t size, dh_site site, struct dh_place *place)
{
    return _lRequestCurr != _crtBreakAlloc &&
           dh_fine_slot_take(slot_size_for(size) / DH_ALIGNMENT, dh_expects_short_life(site, size), place);
}

DH_INLINE char *make_block(struct dh_place place, size_t size, unsigned routine, dh_site site, size_t leaving)
{
    char *data = dh_hold(place.slot + DH_HEADER_SIZE);
    dh_fill(data, dh_max(size, 16),
            routine == DH_CALLOC ? 0 : DH_FILL_NEW); /* the guard overwrites the excess */
    *(dh_vector *)(data + size) = dh_vector_of(DH_FILL_GUARD);
    *(dh_vector *)(place.slot + slot_size_for(size) - 16) = dh_vector_of(DH_FILL_GUARD);
    struct dh_request request = {.size = size, .routine = routine};
    struct dh_record record = dh_record_for(&request, dh_use_of(site), site, 0);
    dh_enlist((dh_header *)place.slot, &request, dh_use_of(site), &record);
    dh_count_allocation((unsigned)dh_use_of(site), size, leaving);
    dh_record_publish(place.record, record);
    return data;
}

DH_COLD static void *allocate_unusually(size_t size, unsigned routine, dh_frame frame)
{
    struct dh_request request = {
        .size = size, .use = DH_USE_BY_CALLER, .routine = routine, .zeroed = routine == DH_CALLOC};
    return dh_allocate(&request, (struct dh_call){frame, "an allocation"});
}

void *dh_allocate_plain(size_t size, unsigned routine, dh_frame frame)
{
    if (DH_UNLIKELY(size > SMALL_MAX || !dh_is_plain_sailing()))
        return allocate_unusually(size, routine, frame);
    dh_site site = dh_site_of(frame);
    struct dh_place place;
    if (DH_UNLIKELY(!dh_lock()))
        return dh_emergency_allocate(size, DH_ALIGNMENT);
    char *data = NULL;
    /* The same call twice: in the first, the block's type is a constant. */
    if (DH_LIKELY(take_slot(size, site, &place)))
        data = DH_LIKELY(site <= DH_SITE_STACK) ? make_block(place, size, routine, site & DH_SITE_STACK, 0)
                                                : make_block(place, size, routine, site, 0);
    dh_unlock();
    return DH_LIKELY(data) ? data : allocate_unusually(size, routine, frame);
}

/* A header mostly lies across two cache lines. */
DH_INLINE void prefetch_header(uintptr_t header)
{
    __builtin_prefetch((const void *)header, 1);
    __builtin_prefetch((const void *)(header + DH_HEADER_SIZE), 1);
}

/* Finds a sound small block that is being freed as it should be, and needs nothing special. */
DH_INLINE bool find_routine_block(const uint8_t *data, unsigned routine, size_t size, struct dh_place *place)
{
    if (!dh_locate(data, place))
        return false;
    const struct dh_span *span = &place->span->shared;
    if (span->slot_size > DH_FILLED_UNDER_LOCK_MAX || data != (const uint8_t *)place->slot + DH_HEADER_SIZE)
        return false;
    /* These cache misses should overlap. A prefetch cannot fault, so it may follow unchecked links. */
    __builtin_prefetch(place->record, 1);
    prefetch_header((uintptr_t)dh_header_of(data)->pBlockHeaderNext);
    prefetch_header((uintptr_t)dh_header_of(data)->pBlockHeaderPrev);
    struct dh_record record = *place->record;
    if (record.state != DH_LIVE || record.kept || record.lead || dh_family_of(record.routine) != routine ||
        (size != DH_ANY_SIZE && size != record.size))
        return false;
    struct dh_extent extent = {(uint64_t)data, record.size, span->slot_size - DH_HEADER_SIZE - record.size};
    return (unsigned)dh_header_of(data)->nBlockUse <= _IGNORE_BLOCK &&
           dh_block_is_sound(data, extent, record);
}

DH_INLINE void retire_and_unlock(struct dh_place place, void *data, dh_site site, dh_frame frame)
{
    struct dh_record live = *place.record;
    if (live.state != DH_LIVE)
        __builtin_unreachable();
    dh_note_lifetime(live);
    struct dh_record freed = dh_mark_freed(place, live, data, site, DH_QUARANTINED);
    dh_fill(data, place.span->shared.slot_size - DH_HEADER_SIZE, DH_FILL_FREED);
    dh_record_restate(place.record, freed);
    const void *damaged = dh_quarantine_add(DH_WARD_SMALL, place);
    dh_unlock();
    if (DH_UNLIKELY(damaged))
        dh_settle_damage_at(damaged, (struct dh_call){frame, DH_FOUND_LATER});
}

DH_COLD static void release_unusually(void *data, unsigned routine, size_t size, struct dh_call call)
{
    dh_release(data, (struct dh_claim){routine, routine == DH_MALLOC ? _NORMAL_BLOCK : _UNKNOWN_BLOCK, size},
               call);
}

void dh_release_plain(void *data, unsigned routine, size_t size, dh_frame frame, const char *name)
{
    if (DH_LIKELY(dh_is_plain_sailing())) {
        if (!data)
            return;
        prefetch_header((uintptr_t)data - DH_HEADER_SIZE);
        dh_site site = dh_free_site_of(frame);
        bool taken = dh_lock();
        struct dh_place place;
        if (DH_LIKELY(taken && find_routine_block(data, routine, size, &place))) {
            retire_and_unlock(place, data, site, frame);
            return;
        }
        dh_unlock_if(taken);
    }
    release_unusually(data, routine, size, (struct dh_call){frame, name});
}

void *dh_resize_plain(void *data, size_t size, dh_frame frame)
{
    if (DH_LIKELY(size <= SMALL_MAX && dh_is_plain_sailing())) {
        prefetch_header((uintptr_t)data - DH_HEADER_SIZE);
        dh_site site = dh_site_of(frame);
        bool taken = dh_lock();
        struct dh_place old;
        struct dh_place place;
        if (DH_LIKELY(taken && find_routine_block(data, DH_MALLOC, DH_ANY_SIZE, &old) &&
                      old.record->type == dh_use_of(site) && take_slot(size, site, &place))) {
            char *moved = make_block(place, size, DH_REALLOC, site, old.record->size);
            memcpy(moved, data, dh_min(size, old.record->size));
            retire_and_unlock(old, data, site, frame);
            return moved;
        }
        dh_unlock_if(taken);
    }
    struct dh_request request = {.size = size, .use = DH_USE_BY_CALLER, .routine = DH_REALLOC};
    return dh_resize(data, &request, true, (struct dh_call){frame, "realloc()"});
}
