#include "runtime/bypass.h"
#include "runtime/emergency.h"
#include "runtime/events.h"
#include "runtime/lock.h"
#include "runtime/slabs.h"
#include "runtime/steps.h"
#include "runtime/watch.h"

/* Whether the block's slot could hold `size` bytes and a rear guard. */
static bool has_room(struct dh_place place, size_t size)
{
    const struct dh_span *span = &place.span->shared;
    struct dh_extent extent = dh_place_extent(place);
    if (span->kind == DH_SPAN_FENCED)
        return size <= extent.size + extent.rear;
    return size <= DH_SIZE_MAX &&
           extent.data + size + DH_REAR_GUARD_MIN <= (uint64_t)place.slot + span->slot_size;
}

/* A small block always moves, so that a stale pointer to it is caught. A big one stays while it fits well,
 * since copying it for every few bytes added would take quadratic time. */
static bool is_better_kept(struct dh_place place, size_t size)
{
    const struct dh_span *span = &place.span->shared;
    return span->slot_size > DH_FINE_SLOT_MAX && span->kind != DH_SPAN_FENCED && !place.span->watched &&
           place.record->state == DH_LIVE && size >= span->slot_size / 2 && has_room(place, size);
}

static void move_rear_guard(struct dh_place place, struct dh_extent old, const struct dh_request *request)
{
    char *data = (char *)old.data;
    size_t size = request->size;
    size_t guard_end = size + dh_rear_length(&place.span->shared, (uint64_t)place.slot, old.data + size);
    size_t unguarded = size < old.size ? size : dh_max(size, old.size + old.rear);
    if (size > old.size && request->zeroed)
        memset(data + old.size, 0, size - old.size);
    else if (size > old.size)
        memset(data + old.size, DH_FILL_NEW, dh_filled_length(size - old.size));
    memset(data + unguarded, DH_FILL_GUARD, guard_end - unguarded);
}

/* The caller holds the lock. */
static void resize_in_place(const struct dh_order *order, struct dh_place place)
{
    const struct dh_request *request = &order->request;
    struct dh_extent old = dh_place_extent(place);
    struct dh_record record = *place.record;
    dh_header *header = dh_header_of((void *)old.data);
    place.record->changing = true;
    DH_IN_ORDER();
    if (place.span->watched)
        dh_watch_lift(place.span);
    move_rear_guard(place, old, request);
    dh_unlink(header);
    dh_count_out(record.type, old.size);
    if (place.span->shared.slot_count == 1) {
        place.span->shared.size = request->size;
        dh_span_changes++;
    }
    record.size = request->size & 0x3FFFF;
    record.type = (unsigned)request->use & 7;
    record.routine = request->routine & 31;
    record.stack = order->site & DH_SITE_STACK;
    dh_enlist(header, request, request->use, &record);
    dh_count_allocation(record.type, request->size, 0);
    dh_record_publish(place.record, record);
    if (place.span->watched)
        dh_watch_arm((void *)old.data);
}

/* A block keeps its type, except that a buffer which libc grew for itself becomes the program's when handed
 * over. */
static int use_after(const dh_header *header, const struct dh_request *request, dh_site site)
{
    bool handed_over = header->nBlockUse == _CRT_BLOCK && request->use == DH_USE_BY_CALLER &&
                       dh_site_owner(site) == DH_OWNER_PROGRAM;
    return handed_over ? _NORMAL_BLOCK : header->nBlockUse;
}

static void *move(void *data, size_t old_size, struct dh_order *order)
{
    order->copied = dh_min(old_size, order->request.size);
    order->leaving = order->request.use == _IGNORE_BLOCK ? 0 : old_size;
    void *moved = dh_fulfil(order);
    if (!moved)
        return NULL;
    memcpy(moved, data, order->copied);
    struct dh_place place;
    if (dh_locate(moved, &place) && place.span->watched)
        dh_watch_arm(moved);
    struct dh_claim any = {DH_ROUTINE_COUNT, _UNKNOWN_BLOCK, DH_ANY_SIZE};
    if (!dh_emergency_release(data) && dh_lock_claimed(data, any, order->call, &place))
        dh_retire(place, order->site, false, order->call);
    return moved;
}

/* Returns with the lock released. Sets *done unless the block has to move after all. */
static void *try_in_place(void *data, struct dh_order *order, bool may_move, bool *done)
{
    struct dh_place place;
    bool had_room = dh_find_block(data, &place) && has_room(place, order->request.size);
    dh_unlock();
    enum dh_fate fate = had_room ? dh_lock_for_number(order) : DH_FATE_INTERRUPTED;
    bool stays =
        fate == DH_FATE_ORDINARY || (!may_move && fate != DH_FATE_FAIL && fate != DH_FATE_INTERRUPTED);
    stays = stays && dh_find_block(data, &place) && place.record->state == DH_LIVE;
    if (stays)
        resize_in_place(order, place);
    dh_unlock_if(fate != DH_FATE_INTERRUPTED);
    *done = stays || fate == DH_FATE_FAIL || !may_move;
    return stays ? data : *done ? dh_refuse(ENOMEM) : NULL;
}

void *dh_resize(void *data, const struct dh_request *request, bool may_move, struct dh_call call)
{
    if (dh_bypass_owns(data, call))
        return may_move ? realloc(data, request->size) : dh_refuse(ENOMEM);
    struct dh_order order = {.request = *request, .call = call, .site = dh_site_of(call.frame)};
    if (request->use == DH_USE_BY_CALLER)
        order.request.use = dh_use_of(order.site);
    if (DH_UNLIKELY(dh_emergency_owns(data) || dh_lock_is_mine())) {
        size_t size = dh_size_of(data);
        return may_move && size != DH_ANY_SIZE ? move(data, size, &order) : dh_refuse(ENOMEM);
    }
    if (!dh_announce_allocation(&order, data))
        return NULL;
    struct dh_place place;
    if (!dh_lock_claimed(data, (struct dh_claim){DH_MALLOC, _UNKNOWN_BLOCK, DH_ANY_SIZE}, call, &place))
        return dh_refuse(EINVAL);
    order.request.use = use_after(dh_header_of(data), request, order.site);
    size_t old_size = dh_place_extent(place).size;
    bool done = false;
    void *result = NULL;
    if (!may_move || is_better_kept(place, request->size))
        result = try_in_place(data, &order, may_move, &done);
    else
        dh_unlock();
    return done ? result : move(data, old_size, &order);
}
