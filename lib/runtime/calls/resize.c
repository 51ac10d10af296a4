#include "runtime/calls/resize.h"

#include "base/procfs.h"
#include "runtime/blame/plan.h"
#include "runtime/calls/allocate.h"
#include "runtime/calls/bypass.h"
#include "runtime/calls/observers.h"
#include "runtime/calls/release.h"
#include "runtime/heap/emergency.h"
#include "runtime/heap/lane.h"
#include "runtime/heap/list.h"
#include "runtime/heap/lookup.h"
#include "runtime/heap/watched_pages.h"
#include "runtime/os/lock.h"
#include "runtime/stacks/capture.h"

/* A small block always moves, so that a stale pointer to it is caught. A big one stays while it fits well,
 * since copying it for every few bytes added would take quadratic time. */
static bool is_better_kept(struct dh_slot_ref place, size_t size)
{
    const struct dh_span *span = &place.span->shared;
    return span->slot_size > DH_FINE_SLOT_MAX && span->kind != DH_SPAN_FENCED && !place.span->watched &&
           !dh_settings.plan && place.record->state == DH_LIVE && size >= span->slot_size / 2 &&
           dh_block_has_room(place, size, false);
}

/* A block keeps its type, except that a buffer which libc grew for itself becomes the program's when handed
 * over. */
static int use_after(const dh_header *header, const struct dh_alloc_args *request, dh_stack_id site)
{
    bool handed_over = header->nBlockUse == _CRT_BLOCK && request->use == DH_USE_BY_CALLER &&
                       dh_stack_id_origin(site) == DH_ORIGIN_PROGRAM;
    return handed_over ? _NORMAL_BLOCK : header->nBlockUse;
}

/* A block that is too big to be filled starts out as fresh zeroes, and what was never touched should stay so.
 */
static void copy_contents(char *to, const char *from, size_t size)
{
    if (size <= DH_FULL_FILL_MAX) {
        memcpy(to, from, size);
        return;
    }
    uint64_t end = (uint64_t)from + size;
    for (struct dh_stretch run = {0, (uint64_t)from}; run.end < end;) {
        run = dh_proc_next_touched(0, (struct dh_stretch){run.end, end});
        for (uint64_t at = run.start; at < run.end; at += DH_PAGE) {
            size_t length = dh_min(DH_PAGE, run.end - at);
            if (!dh_is_filled((const uint8_t *)at, length, 0))
                memcpy(to + (at - (uint64_t)from), (const void *)at, length);
        }
    }
}

static void *move(void *data, size_t old_size, struct dh_ticket *ticket)
{
    struct dh_order *order = &ticket->order;
    order->copied = dh_min(old_size, order->request.size);
    order->leaving = order->request.use == _IGNORE_BLOCK ? 0 : old_size;
    void *moved = dh_fulfil(ticket);
    if (!moved)
        return NULL;
    copy_contents(moved, data, order->copied);
    struct dh_slot_ref place;
    bool is_placed = dh_locate(moved, &place);
    if (is_placed && place.span->watched)
        dh_watch_arm(place);
    if (is_placed && dh_settings.plan && order->copied)
        dh_plan_notice(order, place.record->number, moved);
    struct dh_claim any = {DH_ROUTINE_COUNT, _UNKNOWN_BLOCK, DH_ANY_SIZE, 0};
    if (!dh_emergency_release(data) && dh_lock_claimed(data, any, ticket->call, &place))
        dh_retire(place, order->site, false, ticket->call);
    return moved;
}

/* Returns with the lock released. Sets *done unless the block has to move after all. */
static void *try_in_place(void *data, struct dh_ticket *ticket, bool may_move, bool *done)
{
    const struct dh_order *order = &ticket->order;
    struct dh_slot_ref place;
    bool had_room = dh_find_block(data, &place) && dh_block_has_room(place, order->request.size, !may_move);
    dh_unlock();
    enum dh_fate fate = had_room ? dh_lock_for_number(ticket) : DH_FATE_INTERRUPTED;
    bool stays = fate == DH_FATE_GRANTED && (order->housing == DH_ORDINARY || !may_move);
    stays = stays && dh_find_block(data, &place) && place.record->state == DH_LIVE;
    if (stays)
        dh_block_resize(order, place);
    dh_unlock_if(fate != DH_FATE_INTERRUPTED);
    *done = stays || fate == DH_FATE_FAIL || !may_move;
    return stays ? data : *done ? dh_refuse(ENOMEM) : NULL;
}

void *dh_resize(void *data, const struct dh_alloc_args *request, bool may_move, struct dh_call call)
{
    if (dh_bypass_owns(data, call))
        return may_move ? dh_bypass_resize(data, request->size) : dh_refuse(ENOMEM);
    struct dh_ticket ticket = {{.request = *request, .site = dh_capture_stack(call.frame)}, .call = call};
    struct dh_order *order = &ticket.order;
    if (request->use == DH_USE_BY_CALLER)
        order->request.use = dh_use_of(order->site);
    if (DH_UNLIKELY(dh_emergency_owns(data) || dh_lock_is_mine())) {
        size_t size = dh_size_of(data);
        return may_move && size != DH_ANY_SIZE ? move(data, size, &ticket) : dh_refuse(ENOMEM);
    }
    if (!dh_announce(&ticket, data))
        return NULL;
    struct dh_slot_ref place;
    if (!dh_lock_claimed(data, (struct dh_claim){DH_MALLOC, _UNKNOWN_BLOCK, DH_ANY_SIZE, 0}, call, &place)) {
        dh_end_break(&ticket);
        return dh_refuse(EINVAL);
    }
    order->request.use = use_after(dh_header_of(data), request, order->site);
    size_t old_size = dh_place_extent(place).size;
    bool done = false;
    void *result = NULL;
    if (!may_move || is_better_kept(place, request->size))
        result = try_in_place(data, &ticket, may_move, &done);
    else
        dh_unlock();
    result = done ? result : move(data, old_size, &ticket);
    dh_end_break(&ticket);
    dh_after_heap_call();
    return result;
}
