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
    return span->shared.kind == DH_SPAN_SLAB && span->shared.slot_size <= DH_FILLED_UNDER_LOCK_MAX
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
    struct dh_record freed =
        dh_mark_freed(place, *place.record, data, site, delayed ? DH_DELAYED : DH_QUARANTINED);
    bool takes_long = extent.size > DH_FILLED_UNDER_LOCK_MAX;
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
        dh_settle_damage_at(damaged, (struct dh_call){call.frame, DH_FOUND_LATER});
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
