#include "runtime/bypass.h"
#include "runtime/emergency.h"
#include "runtime/events.h"
#include "runtime/fences.h"
#include "runtime/lock.h"
#include "runtime/pages.h"
#include "runtime/quarantine.h"
#include "runtime/steps.h"
#include "runtime/watch.h"

#include <sys/mman.h>

/* These give the address for the data, or NULL. */
static char *take_ordinary(const struct dh_order *order, struct dh_place *place)
{
    const struct dh_request *request = &order->request;
    size_t alignment = request->alignment;
    size_t padding = request->offset % DH_ALIGNMENT ? alignment : alignment - DH_ALIGNMENT;
    /* Room to grow by half makes a buffer that is grown bit by bit cost linear time. */
    size_t headroom = order->copied && order->copied < request->size ? request->size / 2 : 0;
    if (!dh_slot_take(request->size + padding + DH_OVERHEAD, headroom, place))
        return NULL;
    if (!place->span->arena && request->size <= DH_FULL_FILL_MAX && !request->zeroed)
        dh_advise(place->slot, request->size, MADV_HUGEPAGE);
    return (char *)dh_round_up((uint64_t)place->slot + DH_HEADER_SIZE + request->offset, alignment) -
           request->offset;
}

static char *take_place(const struct dh_order *order, enum dh_fate fate, struct dh_place *place)
{
    char *data = fate == DH_FATE_WATCHED  ? dh_watch_take(&order->request, place)
                 : fate == DH_FATE_FENCED ? dh_fence_take(&order->request, place)
                                          : NULL;
    if (!data)
        data = take_ordinary(order, place);
    if (data)
        return data;
    dh_quarantine_drain();
    dh_slabs_trim();
    dh_spans_trim();
    return take_ordinary(order, place);
}

static void make_private(dh_header *header, const struct dh_request *request, struct dh_record *record)
{
    record->state = DH_PRIVATE;
    *header = (_CrtMemBlockHeader){.nDataSize = request->size, .nBlockUse = _CRT_BLOCK};
    memset(header->gap, DH_FILL_GUARD, sizeof header->gap);
    dh_seal(header);
}

static void commit(const struct dh_order *order, struct dh_place place, char *data)
{
    const struct dh_request *request = &order->request;
    size_t lead = (size_t)(data - DH_HEADER_SIZE - place.slot);
    struct dh_span *span = &place.span->shared;
    if (span->slot_count == 1) {
        span->size = request->size;
        span->lead = lead;
    }
    memset(data + request->size, DH_FILL_GUARD,
           dh_rear_length(span, (uint64_t)place.slot, (uint64_t)data + request->size));
    struct dh_record record = dh_record_for(request, request->use, order->site, lead);
    if (dh_thread.private_depth) {
        make_private(dh_header_of(data), request, &record);
    } else {
        dh_enlist(dh_header_of(data), request, request->use, &record);
        dh_count_allocation(record.type, request->size, order->leaving);
    }
    dh_record_publish(place.record, record);
}

static void fill(const struct dh_order *order, struct dh_place place, char *data)
{
    size_t added = order->request.size - order->copied;
    bool is_fresh = !place.span->arena && place.span->shared.slot_count == 1;
    if (!order->request.zeroed)
        memset(data + order->copied, DH_FILL_NEW, dh_min(added, dh_filled_length(order->request.size)));
    else if (!is_fresh)
        memset(data + order->copied, 0, added);
}

void *dh_fulfil(struct dh_order *order)
{
    struct dh_request *request = &order->request;
    request->alignment = dh_max(request->alignment, request->offset % DH_ALIGNMENT ? 1 : DH_ALIGNMENT);
    if (request->size > DH_SIZE_MAX || request->alignment > DH_SIZE_MAX)
        return dh_refuse(ENOMEM);
    enum dh_fate fate = dh_lock_for_number(order);
    if (fate == DH_FATE_INTERRUPTED)
        return dh_emergency_allocate(request->size, request->alignment);
    struct dh_place place;
    char *data = dh_hold(fate == DH_FATE_FAIL ? NULL : take_place(order, fate, &place));
    if (data)
        commit(order, place, data);
    dh_unlock();
    if (!data)
        return dh_refuse(ENOMEM);
    fill(order, place, data);
    if (place.span->watched && !order->copied)
        dh_watch_arm(data);
    return data;
}

static int use_for(int use)
{
    bool ignored = dh_thread.ignore_depth || !(_crtDbgFlag & _CRTDBG_ALLOC_MEM_DF);
    if (ignored && _BLOCK_TYPE(use) != _CRT_BLOCK)
        return _IGNORE_BLOCK;
    return dh_use_is_valid(use) ? use : _NORMAL_BLOCK;
}

void *dh_allocate(const struct dh_request *request, struct dh_call call)
{
    if (DH_UNLIKELY(dh_attention & (DH_NOT_STARTED | DH_MAYBE_BYPASSED))) {
        dh_start();
        if (dh_bypass_takes(request))
            return dh_bypass_allocate(request);
    }
    struct dh_order order = {.request = *request, .call = call};
    if (dh_thread.private_depth) {
        order.request.use = _CRT_BLOCK;
        return dh_fulfil(&order);
    }
    order.site = dh_site_of(call.frame);
    if (request->use == DH_USE_BY_CALLER)
        order.request.use = dh_use_of(order.site);
    if (!dh_announce_allocation(&order, NULL))
        return dh_refuse(ENOMEM);
    order.request.use = use_for(order.request.use);
    return dh_fulfil(&order);
}
