#include "runtime/calls/free_slow.h"

#include "runtime/calls/call_events.h"
#include "runtime/calls/foreign_malloc.h"
#include "runtime/calls/hooks.h"
#include "runtime/diagnostics/bad_free.h"
#include "runtime/diagnostics/damage.h"
#include "runtime/heap/blocks.h"
#include "runtime/heap/protection.h"
#include "runtime/heap/reentrant_pool.h"
#include "runtime/os/lock.h"
#include "runtime/stacks/capture.h"

/* A signal handler frees while its thread is inside a heap call. The block stays live, but is not a leak. */
static void skip_reentrant_free(const void *data)
{
    struct dh_slot_ref slot;
    if (dh_find_block(data, &slot))
        slot.meta->is_root = true;
}

static bool is_intact(struct dh_slot_ref slot, const void *data)
{
    struct dh_addr_range redzone =
        dh_left_redzone(&slot.span->desc, (uint64_t)slot.start, (uint64_t)data, slot.meta->alloc_kind);
    return dh_block_is_intact(data, dh_slot_extent(slot), *slot.meta) &&
           dh_left_redzone_is_intact((const uint8_t *)redzone.start, redzone.end - redzone.start);
}

bool dh_lock_and_validate(void *data, struct dh_dealloc_info dealloc, struct dh_call call,
                          struct dh_slot_ref *slot)
{
    /* A report needs the lock released, and the block may change meanwhile. So look again after each
     * report. */
    for (bool is_repaired = false, is_mismatch_reported = false;;) {
        if (!dh_lock()) {
            skip_reentrant_free(data);
            return false;
        }
        bool is_live = dh_find_block(data, slot) && dh_is_in_use(*slot->meta);
        bool is_damaged = is_live && !is_intact(*slot, data);
        struct dh_mismatch mismatch;
        if (is_live && !is_damaged && (is_mismatch_reported || dh_check_dealloc(*slot, dealloc, &mismatch))) {
            if (DH_UNLIKELY(slot->span->has_user_protection))
                dh_restore_pages(*slot);
            return true;
        }
        dh_unlock();
        if (!is_live) {
            dh_report_bad_pointer(data, call);
            return false;
        }
        if (is_damaged) {
            if (is_repaired)
                return false;
            dh_report_and_repair(data, call);
            is_repaired = true;
        } else {
            if (!dh_report_mismatch(&mismatch, dealloc, call))
                return false;
            is_mismatch_reported = true;
        }
    }
}

void dh_report_quarantine_damage(const void *slot, dh_frame_ptr frame)
{
    dh_report_and_repair(slot, (struct dh_call){frame, "a later free()"});
}

void dh_free_and_unlock(struct dh_slot_ref slot, dh_stack_id stack, bool delayed, struct dh_call call)
{
    const void *damaged = dh_block_free(slot, stack, delayed);
    dh_unlock();
    if (damaged)
        dh_report_quarantine_damage(damaged, call.frame);
}

void dh_free_slow(void *data, struct dh_dealloc_info dealloc, struct dh_call call)
{
    struct dh_slot_ref slot;
    if (dh_reentrant_pool_release(data) || dh_foreign_free(data, dealloc.api))
        return;
    dh_before_heap_call(data, false, call);
    if (data && dh_hook_allows_free(data, dealloc, call)) {
        dh_stack_id stack = dh_tls.internal_depth ? 0 : dh_capture_free_stack(call.frame);
        if (dh_lock_and_validate(data, dealloc, call, &slot))
            dh_free_and_unlock(slot, stack, _crtDbgFlag & _CRTDBG_DELAY_FREE_MEM_DF, call);
    }
    dh_after_heap_call();
}
