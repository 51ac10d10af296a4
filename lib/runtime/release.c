#include "runtime/bad_free.h"
#include "runtime/bypass.h"
#include "runtime/damage.h"
#include "runtime/emergency.h"
#include "runtime/events.h"
#include "runtime/fences.h"
#include "runtime/lock.h"
#include "runtime/modules.h"
#include "runtime/pages.h"
#include "runtime/quarantine.h"
#include "runtime/steps.h"
#include "runtime/watch.h"

#include <sys/mman.h>

#define FOUND_LATER "a later free()"

/* Larger blocks are filled with the lock released. */
enum { FILLED_UNDER_LOCK_MAX = 4096 };

/* Until the record changes, a leak scan that stops this thread must find a pointer to the block. */
DH_INLINE void held_until_here(const void *data)
{
    __asm__ volatile("" : : "r"(data) : "memory");
}

/* Returns the record as it is to be once the block is filled. Until then, readers leave the block alone. */
DH_INLINE struct dh_record mark_freed(struct dh_place place, void *data, dh_site site, enum dh_state state)
{
    dh_header *header = dh_header_of(data);
    struct dh_record record = *place.record;
    bool was_listed = record.state == DH_LIVE;
    unsigned old_type = record.type;
    record.state = state;
    record.type = state == DH_DELAYED ? DH_TYPE_FREE : old_type;
    record.reported = false;
    record.changing = true;
    dh_record_restate(place.record, record);
    held_until_here(data);
    if (was_listed)
        dh_count_out(old_type, header->nDataSize);
    if (was_listed && state == DH_QUARANTINED)
        dh_unlink(header);
    header->nFreeStack = site & DH_SITE_STACK;
    header->nChecksum ^= dh_free_stack_term(site & DH_SITE_STACK);
    if (state == DH_DELAYED) {
        dh_count_in(DH_TYPE_FREE, header->nDataSize);
        header->nBlockUse = _FREE_BLOCK;
        dh_seal(header);
    }
    record.changing = false;
    return record;
}

/* The fast path's test: a sound small block, freed as it should be, that needs nothing special. */
DH_INLINE bool is_routine_free(struct dh_place place, const uint8_t *data, unsigned routine, size_t size)
{
    const struct dh_span *span = &place.span->shared;
    struct dh_record record = *place.record;
    if (span->slot_size > FILLED_UNDER_LOCK_MAX || record.state != DH_LIVE || record.kept || record.lead ||
        data != (const uint8_t *)place.slot + DH_HEADER_SIZE || dh_family_of(record.routine) != routine ||
        (size != DH_ANY_SIZE && size != record.size))
        return false;
    struct dh_extent extent = {(uint64_t)data, record.size, span->slot_size - DH_HEADER_SIZE - record.size};
    return (unsigned)dh_header_of(data)->nBlockUse <= _IGNORE_BLOCK &&
           dh_block_is_sound(data, extent, record);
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
        __builtin_prefetch((const void *)((uintptr_t)data - DH_HEADER_SIZE), 1);
        __builtin_prefetch(data, 1);
        dh_site site = dh_free_site_of(frame);
        bool taken = dh_lock();
        struct dh_place place;
        if (DH_LIKELY(taken && dh_locate(data, &place) && is_routine_free(place, data, routine, size))) {
            struct dh_record freed = mark_freed(place, data, site, DH_QUARANTINED);
            dh_fill(data, place.span->shared.slot_size - DH_HEADER_SIZE, DH_FILL_FREED);
            dh_record_restate(place.record, freed);
            const void *damaged = dh_quarantine_add(DH_WARD_SMALL, place);
            dh_unlock();
            if (DH_UNLIKELY(damaged))
                dh_settle_damage_at(damaged, (struct dh_call){frame, FOUND_LATER});
            return;
        }
        dh_unlock_if(taken);
    }
    release_unusually(data, routine, size, (struct dh_call){frame, name});
}

/* A signal handler frees while its thread is inside the heap. The block stays, but is no leak. */
static void abandon(const void *data)
{
    struct dh_place place;
    if (dh_find_block(data, &place))
        place.record->kept = true;
}

static bool is_sound(struct dh_place place, const void *data)
{
    return dh_block_is_sound(data, dh_place_extent(place), *place.record);
}

bool dh_lock_claimed(void *data, struct dh_claim claim, struct dh_call call, struct dh_place *place)
{
    /* Reports need the lock released, and anything can happen meanwhile, so each is followed by a fresh look.
     */
    for (bool mended = false, judged = false;;) {
        if (!dh_lock()) {
            abandon(data);
            return false;
        }
        bool is_live = dh_find_block(data, place) && dh_is_in_use(*place->record);
        bool is_damaged = is_live && !is_sound(*place, data);
        struct dh_complaint complaint;
        if (is_live && !is_damaged && (judged || dh_claim_fits(*place, claim, &complaint)))
            return true;
        dh_unlock();
        if (!is_live) {
            dh_report_bad_pointer(data, call);
            return false;
        }
        if (is_damaged) {
            if (mended)
                return false;
            dh_settle_damage_at(data, call);
            mended = true;
        } else {
            if (!dh_report_mismatch(&complaint, claim, call))
                return false;
            judged = true;
        }
    }
}

static void wipe(struct dh_place place, struct dh_extent extent, bool delayed)
{
    char *data = (char *)extent.data;
    if (place.span->shared.kind == DH_SPAN_FENCED && !delayed)
        return;
    size_t length = delayed ? extent.size : dh_quarantine_fill_length(extent);
    memset(data, DH_FILL_FREED, length);
    if (length < extent.size) {
        uint64_t rest = dh_round_up(extent.data + length, DH_PAGE);
        dh_advise((void *)rest, extent.data + extent.size - rest, MADV_DONTNEED);
    }
}

static enum dh_ward ward_of(const struct span *span)
{
    if (span->watched || span->shared.kind == DH_SPAN_FENCED)
        return DH_WARD_PROTECTED;
    return span->shared.kind == DH_SPAN_SLAB && span->shared.slot_size <= FILLED_UNDER_LOCK_MAX
               ? DH_WARD_SMALL
               : DH_WARD_LARGE;
}

void dh_retire(struct dh_place place, dh_site site, bool delayed, struct dh_call call)
{
    struct dh_extent extent = dh_place_extent(place);
    void *data = (void *)extent.data;
    if (place.record->kept)
        dh_modules_notice_free(data);
    if (place.span->watched)
        dh_watch_lift(place.span);
    delayed &= place.record->state == DH_LIVE && place.record->type != DH_TYPE_IGNORE;
    struct dh_record freed = mark_freed(place, data, site, delayed ? DH_DELAYED : DH_QUARANTINED);
    bool takes_long = extent.size > FILLED_UNDER_LOCK_MAX;
    dh_unlock_if(takes_long);
    wipe(place, extent, delayed);
    if (takes_long)
        dh_lock();
    if (place.span->shared.kind == DH_SPAN_FENCED && !delayed)
        dh_fence_freed(place, site & DH_SITE_STACK);
    dh_record_restate(place.record, freed);
    if (place.span->watched)
        dh_watch_arm(data);
    const void *damaged = delayed ? NULL : dh_quarantine_add(ward_of(place.span), place);
    dh_unlock();
    if (damaged)
        dh_settle_damage_at(damaged, (struct dh_call){call.frame, FOUND_LATER});
}

void dh_release(void *data, struct dh_claim claim, struct dh_call call)
{
    struct dh_place place;
    if (dh_emergency_release(data) || dh_bypass_release(data, call) || !dh_announce_free(data, claim, call) ||
        !data)
        return;
    dh_site site = dh_free_site_of(call.frame);
    if (dh_lock_claimed(data, claim, call, &place))
        dh_retire(place, site, _crtDbgFlag & _CRTDBG_DELAY_FREE_MEM_DF, call);
}

size_t dh_size_of(const void *data)
{
    if (dh_emergency_owns(data))
        return dh_emergency_size(data);
    struct dh_place place;
    bool taken = dh_lock();
    size_t size = dh_find_block(data, &place) && dh_is_in_use(*place.record) ? dh_place_extent(place).size
                                                                             : DH_ANY_SIZE;
    dh_unlock_if(taken);
    return size;
}

bool dh_retype(const void *pointer, int use)
{
    struct dh_place place;
    if (!dh_lock())
        return false;
    bool is_live = dh_locate(pointer, &place) && place.record->state == DH_LIVE;
    struct dh_extent extent = is_live ? dh_place_extent(place) : (struct dh_extent){0};
    is_live &= (uint64_t)pointer - extent.data < dh_max(extent.size, 1);
    if (is_live) {
        /* By the difference, so that a damaged header stays so. */
        dh_header *header = dh_header_of((void *)extent.data);
        uint32_t before = dh_checksum(header, (uint64_t)header);
        dh_count_out(place.record->type, extent.size);
        header->nBlockUse = use;
        header->nChecksum ^= before ^ dh_checksum(header, (uint64_t)header);
        place.record->type = (unsigned)use & 7;
        dh_count_in(place.record->type, extent.size);
    }
    dh_unlock();
    return is_live;
}
