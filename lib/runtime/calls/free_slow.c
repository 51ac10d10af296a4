#include "runtime/calls/free_slow.h"

#include "runtime/calls/call_events.h"
#include "runtime/calls/foreign_malloc.h"
#include "runtime/calls/hooks.h"
#include "runtime/diagnostics/bad_free.h"
#include "runtime/diagnostics/damage.h"
#include "runtime/heap/blocks.h"
#include "runtime/heap/reentrant_pool.h"
#include "runtime/heap/user_mprotect.h"
#include "runtime/os/lock.h"
#include "runtime/stacks/capture.h"

/* A signal handler frees while its thread is inside the heap. The block stays, but is no leak. */
static void skip_reentrant_free(const void *data)
{
    struct dh_slot_ref place;
    if (dh_find_block(data, &place))
        place.record->is_root = true;
}

static bool is_sound(struct dh_slot_ref place, const void *data)
{
    struct dh_addr_range header_offset =
        dh_left_redzone(&place.span->desc, (uint64_t)place.slot, (uint64_t)data, place.record->alloc_kind);
    return dh_block_is_intact(data, dh_place_extent(place), *place.record) &&
           dh_left_redzone_is_intact((const uint8_t *)header_offset.start,
                                     header_offset.end - header_offset.start);
}

bool dh_lock_and_validate(void *data, struct dh_dealloc_info dealloc, struct dh_call call,
                          struct dh_slot_ref *place)
{
    /* Reports need the lock released, and anything can happen meanwhile, so each is followed by a fresh look.
     */
    for (bool mended = false, judged = false;;) {
        if (!dh_lock()) {
            skip_reentrant_free(data);
            return false;
        }
        bool is_live = dh_find_block(data, place) && dh_is_in_use(*place->record);
        bool is_damaged = is_live && !is_sound(*place, data);
        struct dh_mismatch mismatch;
        if (is_live && !is_damaged && (judged || dh_check_dealloc(*place, dealloc, &mismatch))) {
            if (DH_UNLIKELY(place->span->has_user_protection))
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
            dh_report_and_repair(data, call);
            mended = true;
        } else {
            if (!dh_report_mismatch(&mismatch, dealloc, call))
                return false;
            judged = true;
        }
    }
}

void dh_report_quarantine_damage(const void *slot, dh_frame_ptr frame)
{
    dh_report_and_repair(slot, (struct dh_call){frame, "a later free()"});
}

void dh_free_and_unlock(struct dh_slot_ref place, dh_stack_id site, bool delayed, struct dh_call call)
{
    const void *damaged = dh_block_free(place, site, delayed);
    dh_unlock();
    if (damaged)
        dh_report_quarantine_damage(damaged, call.frame);
}

void dh_free_slow(void *data, struct dh_dealloc_info dealloc, struct dh_call call)
{
    struct dh_slot_ref place;
    if (dh_reentrant_pool_release(data) || dh_foreign_free(data, call))
        return;
    dh_before_heap_call(data, false, call);
    if (data && dh_hook_allows_free(data, dealloc, call)) {
        dh_stack_id site = dh_tls.internal_depth ? 0 : dh_capture_free_stack(call.frame);
        if (dh_lock_and_validate(data, dealloc, call, &place))
            dh_free_and_unlock(place, site, _crtDbgFlag & _CRTDBG_DELAY_FREE_MEM_DF, call);
    }
    dh_after_heap_call();
}
