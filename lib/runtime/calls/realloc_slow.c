#include "runtime/calls/realloc_slow.h"

#include "base/procfs.h"
#include "runtime/blame/plan.h"
#include "runtime/calls/call_events.h"
#include "runtime/calls/foreign_malloc.h"
#include "runtime/calls/free_slow.h"
#include "runtime/calls/malloc_slow.h"
#include "runtime/heap/list.h"
#include "runtime/heap/lookup.h"
#include "runtime/heap/protection.h"
#include "runtime/heap/reentrant_pool.h"
#include "runtime/heap/thread_heap.h"
#include "runtime/os/lock.h"
#include "runtime/stacks/capture.h"

/* A small block always moves, so that a stale pointer to it is caught. A big one stays while it fits well,
 * since copying it for every few bytes added would take quadratic time. */
static bool should_resize_in_place(struct dh_slot_ref slot, size_t size)
{
    const struct dh_span *span = &slot.span->desc;
    return span->slot_size > DH_TINY_SLOT_MAX && span->kind != DH_SPAN_GUARDED && !slot.span->watched &&
           !dh_settings.plan && slot.meta->state == DH_LIVE && size >= span->slot_size / 2 &&
           dh_block_has_room(slot, size, false);
}

/* A block keeps its type, except that a CRT block becomes a normal one when it is resized for the program. */
static int new_block_type(const dh_header *header, const struct dh_alloc_args *args, dh_stack_id stack)
{
    bool passes_to_program = header->nBlockUse == _CRT_BLOCK && args->block_type == DH_BLOCK_TYPE_AUTO &&
                             dh_stack_id_origin(stack) == DH_ORIGIN_PROGRAM;
    return passes_to_program ? _NORMAL_BLOCK : header->nBlockUse;
}

/* A block too large to fill starts as fresh zero pages. Skipping untouched pages keeps them unused. */
static void copy_contents(char *to, const char *from, size_t size)
{
    if (size <= DH_FULL_FILL_MAX) {
        memcpy(to, from, size);
        return;
    }
    uint64_t end = (uint64_t)from + size;
    for (struct dh_addr_range run = {0, (uint64_t)from}; run.end < end;) {
        run = dh_proc_next_resident(0, (struct dh_addr_range){run.end, end});
        for (uint64_t at = run.start; at < run.end; at += DH_PAGE) {
            size_t length = dh_min(DH_PAGE, run.end - at);
            if (!dh_is_filled((const uint8_t *)at, length, 0))
                memcpy(to + (at - (uint64_t)from), (const void *)at, length);
        }
    }
}

static void *move(void *data, size_t old_size, struct dh_alloc_context *alloc)
{
    alloc->copy_size = dh_min(old_size, alloc->args.size);
    alloc->old_size = alloc->args.block_type == _IGNORE_BLOCK ? 0 : old_size;
    void *moved = dh_do_alloc(alloc);
    if (!moved)
        return NULL;
    copy_contents(moved, data, alloc->copy_size);
    struct dh_slot_ref slot;
    bool is_placed = dh_locate(moved, &slot);
    if (is_placed)
        dh_watch_arm(slot);
    if (is_placed && dh_settings.plan && alloc->copy_size)
        dh_plan_on_alloc(alloc, slot.meta->number, moved);
    struct dh_dealloc_info any = {DH_ALLOC_KIND_COUNT, _UNKNOWN_BLOCK, .size = DH_ANY_SIZE};
    if (!dh_reentrant_pool_release(data) && dh_lock_and_validate(data, any, alloc->call, &slot))
        dh_free_and_unlock(slot, alloc->stack, false, alloc->call);
    return moved;
}

enum resize_result { RESIZED, MUST_MOVE, FAILED };

static enum resize_result resize_in_place(void *data, struct dh_alloc_context *alloc, bool may_move)
{
    struct dh_slot_ref slot;
    enum dh_alloc_action action = dh_lock_and_check_triggers(alloc);
    bool stays = action == DH_PROCEED && (alloc->placement == DH_PLACE_NORMAL || !may_move) &&
                 dh_find_block(data, &slot) && slot.meta->state == DH_LIVE;
    if (stays)
        dh_block_resize(alloc, slot);
    dh_unlock_if(action != DH_REENTERED);
    return stays ? RESIZED : action == DH_INJECT_FAILURE ? FAILED : MUST_MOVE;
}

void *dh_realloc_slow(void *data, const struct dh_alloc_args *args, bool may_move, struct dh_call call)
{
    if (dh_is_foreign_block(data, args->api))
        return may_move ? dh_foreign_realloc(data, args->size) : dh_fail_with_errno(ENOMEM);
    struct dh_alloc_context alloc = {.args = *args, .stack = dh_capture_stack(call.frame), .call = call};
    if (args->block_type == DH_BLOCK_TYPE_AUTO)
        alloc.args.block_type = dh_default_block_type(alloc.stack);
    if (DH_UNLIKELY(dh_reentrant_pool_owns(data) || dh_lock_is_mine())) {
        size_t size = dh_size_of(data);
        return may_move && size != DH_ANY_SIZE ? move(data, size, &alloc) : dh_fail_with_errno(ENOMEM);
    }
    if (!dh_pre_alloc(&alloc, data))
        return NULL;
    struct dh_slot_ref slot;
    struct dh_dealloc_info dealloc = {DH_MALLOC, _UNKNOWN_BLOCK, DH_ANY_SIZE, .api = args->api};
    if (!dh_lock_and_validate(data, dealloc, call, &slot)) {
        dh_end_break(&alloc);
        return dh_fail_with_errno(EINVAL);
    }
    alloc.args.block_type = new_block_type(dh_header_of(data), args, alloc.stack);
    size_t old_size = dh_slot_extent(slot).size;
    bool fits =
        may_move ? should_resize_in_place(slot, args->size) : dh_block_has_room(slot, args->size, true);
    dh_unlock();
    enum resize_result resized = fits ? resize_in_place(data, &alloc, may_move) : MUST_MOVE;
    void *result = resized == RESIZED                 ? data
                   : resized == MUST_MOVE && may_move ? move(data, old_size, &alloc)
                                                      : dh_fail_with_errno(ENOMEM);
    dh_end_break(&alloc);
    dh_after_heap_call();
    return result;
}
