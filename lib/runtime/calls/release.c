#include "runtime/calls/release.h"

#include "runtime/calls/bypass.h"
#include "runtime/calls/hooks.h"
#include "runtime/calls/observers.h"
#include "runtime/diagnostics/bad_free.h"
#include "runtime/diagnostics/damage.h"
#include "runtime/heap/blocks.h"
#include "runtime/heap/emergency.h"
#include "runtime/heap/program_pages.h"
#include "runtime/os/lock.h"
#include "runtime/stacks/capture.h"

/* A signal handler frees while its thread is inside the heap. The block stays, but is no leak. */
static void abandon(const void *data)
{
    struct dh_slot_ref place;
    if (dh_find_block(data, &place))
        place.record->kept = true;
}

static bool is_sound(struct dh_slot_ref place, const void *data)
{
    struct dh_stretch lead =
        dh_lead_guard(&place.span->shared, (uint64_t)place.slot, (uint64_t)data, place.record->routine);
    return dh_block_is_sound(data, dh_place_extent(place), *place.record) &&
           dh_lead_guard_is_sound((const uint8_t *)lead.start, lead.end - lead.start);
}

bool dh_lock_claimed(void *data, struct dh_claim claim, struct dh_call call, struct dh_slot_ref *place)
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
        if (is_live && !is_damaged && (judged || dh_claim_fits(*place, claim, &complaint))) {
            if (DH_UNLIKELY(place->span->altered))
                dh_restore_pages(*place);
            return true;
        }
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

void dh_settle_late_damage(const void *slot, dh_frame_ptr frame)
{
    dh_settle_damage_at(slot, (struct dh_call){frame, "a later free()"});
}

void dh_retire(struct dh_slot_ref place, dh_stack_id site, bool delayed, struct dh_call call)
{
    const void *damaged = dh_block_retire(place, site, delayed);
    dh_unlock();
    if (damaged)
        dh_settle_late_damage(damaged, call.frame);
}

void dh_release(void *data, struct dh_claim claim, struct dh_call call)
{
    struct dh_slot_ref place;
    if (dh_emergency_release(data) || dh_bypass_release(data, call))
        return;
    dh_before_heap_call(data, false, call);
    if (data && dh_hook_allows_free(data, claim, call)) {
        dh_stack_id site = dh_tls.private_depth ? 0 : dh_capture_free_stack(call.frame);
        if (dh_lock_claimed(data, claim, call, &place))
            dh_retire(place, site, _crtDbgFlag & _CRTDBG_DELAY_FREE_MEM_DF, call);
    }
    dh_after_heap_call();
}
