#include "runtime/heap/blocks.h"

#include "runtime/heap/guard_pages.h"
#include "runtime/heap/header.h"
#include "runtime/heap/quarantine.h"
#include "runtime/heap/watched_pages.h"
#include "runtime/os/lock.h"
#include "runtime/os/pages.h"
#include "runtime/os/process.h"

#include <sys/mman.h>

/* These give the address for the data, or NULL. */
static char *take_ordinary(const struct dh_order *order, struct dh_slot_ref *place)
{
    const struct dh_alloc_args *request = &order->request;
    size_t alignment = request->alignment;
    size_t padding = request->offset % DH_ALIGNMENT ? alignment : alignment - DH_ALIGNMENT;
    size_t note = dh_alignment_note_size(request);
    /* Room to grow by half makes a buffer that is grown bit by bit cost linear time. */
    size_t headroom = order->copied && order->copied < request->size ? request->size / 2 : 0;
    if (!dh_slot_take(request->size + note + padding + DH_OVERHEAD, headroom, place))
        return NULL;
    if (!place->span->tract && request->size <= DH_FULL_FILL_MAX && !request->zeroed)
        dh_advise(place->slot, request->size, MADV_HUGEPAGE);
    return (char *)dh_round_up((uint64_t)place->slot + note + DH_HEADER_SIZE + request->offset, alignment) -
           request->offset;
}

static char *take_place(struct dh_order *order, struct dh_slot_ref *place)
{
    char *data = order->housing == DH_WATCHED  ? dh_watch_take(&order->request, place)
                 : order->housing == DH_FENCED ? dh_fence_take(&order->request, place)
                                               : NULL;
    if (data)
        return data;
    order->housing = DH_ORDINARY;
    data = take_ordinary(order, place);
    if (data)
        return data;
    dh_quarantine_drain();
    dh_slabs_trim();
    dh_spans_trim();
    return take_ordinary(order, place);
}

static void make_private(dh_header *header, const struct dh_alloc_args *request, struct dh_record *record)
{
    record->state = DH_PRIVATE;
    *header = (_CrtMemBlockHeader){.nDataSize = request->size, .nBlockUse = request->use};
    memset(header->gap, DH_FILL_GUARD, sizeof header->gap);
    dh_seal(header);
}

/* A block in a lane's slab is freed under that lane's lock, so it has to be in that lane's stretch. Any other
 * goes where the thread's small blocks are. */
static void enlist(struct dh_slot_ref place, dh_header *header, const struct dh_alloc_args *request,
                   struct dh_record *record)
{
    const struct dh_lane *lane = place.span->lane ? place.span->lane : dh_tls.lane;
    record->number = (uint64_t)_lRequestCurr++;
    dh_enlist(lane ? lane->front : NULL, header, request, request->use, record);
}

static void commit(const struct dh_order *order, struct dh_slot_ref place, char *data)
{
    const struct dh_alloc_args *request = &order->request;
    size_t lead = (size_t)(data - DH_HEADER_SIZE - place.slot);
    struct dh_span *span = &place.span->shared;
    if (span->slot_count == 1) {
        span->size = request->size;
        span->lead = lead;
    }
    memset(data + request->size, DH_FILL_GUARD,
           dh_rear_length(span, (uint64_t)place.slot, (uint64_t)data + request->size));
    struct dh_stretch lead_guard =
        dh_lead_guard(span, (uint64_t)place.slot, (uint64_t)data, request->routine);
    memset((void *)lead_guard.start, DH_FILL_GUARD, lead_guard.end - lead_guard.start);
    if (dh_alignment_note_size(request))
        *dh_alignment_note(data) = request->stated_alignment ^ (uint64_t)data;
    struct dh_record record = dh_record_for(request, request->use, order->site, lead);
    record.reused = place.record->state != DH_UNUSED;
    if (dh_tls.private_depth) {
        make_private(dh_header_of(data), request, &record);
    } else {
        enlist(place, dh_header_of(data), request, &record);
        dh_count_allocation(&dh_heap_descriptor.counters, record.type, request->size, order->leaving);
    }
    dh_record_publish(place.record, record);
}

char *dh_block_make(struct dh_order *order, struct dh_slot_ref *place)
{
    char *data = dh_materialize(take_place(order, place));
    if (data)
        commit(order, *place, data);
    return data;
}

void dh_block_fill(const struct dh_order *order, struct dh_slot_ref place, char *data)
{
    size_t added = order->request.size - order->copied;
    bool is_fresh = !place.span->tract && place.span->shared.slot_count == 1;
    if (!order->request.zeroed)
        memset(data + order->copied, (int)dh_settings.fill,
               dh_min(added, dh_filled_length(order->request.size)));
    else if (!is_fresh)
        memset(data + order->copied, 0, added);
}

bool dh_block_has_room(struct dh_slot_ref place, size_t size, bool must_stay)
{
    size_t guard =
        must_stay && place.span->shared.kind == DH_SPAN_SLAB ? DH_REAR_GUARD_MIN / 2 : DH_REAR_GUARD_MIN;
    const struct dh_span *span = &place.span->shared;
    struct dh_extent extent = dh_place_extent(place);
    if (span->kind == DH_SPAN_FENCED)
        return size <= extent.size + extent.rear;
    return size <= DH_SIZE_MAX && extent.data + size + guard <= (uint64_t)place.slot + span->slot_size;
}

static void move_rear_guard(struct dh_slot_ref place, struct dh_extent old,
                            const struct dh_alloc_args *request)
{
    char *data = (char *)old.data;
    size_t size = request->size;
    size_t guard_end = size + dh_rear_length(&place.span->shared, (uint64_t)place.slot, old.data + size);
    size_t unguarded = size < old.size ? size : dh_max(size, old.size + old.rear);
    if (size > old.size && request->zeroed)
        memset(data + old.size, 0, size - old.size);
    else if (size > old.size)
        memset(data + old.size, (int)dh_settings.fill, dh_filled_length(size - old.size));
    memset(data + unguarded, DH_FILL_GUARD, guard_end - unguarded);
}

void dh_block_resize(const struct dh_order *order, struct dh_slot_ref place)
{
    const struct dh_alloc_args *request = &order->request;
    struct dh_extent old = dh_place_extent(place);
    struct dh_record record = *place.record;
    dh_header *header = dh_header_of((void *)old.data);
    place.record->changing = true;
    DH_IN_ORDER();
    if (place.span->watched)
        dh_watch_lift(place.span);
    move_rear_guard(place, old, request);
    dh_unlink(header);
    dh_count_out(&dh_heap_descriptor.counters, record.type, old.size);
    if (place.span->shared.slot_count == 1) {
        place.span->shared.size = request->size;
        dh_span_changes++;
    }
    record.size = request->size & 0x3FFFF;
    record.type = (unsigned)request->use & 7;
    record.routine = request->routine & 15;
    record.stack = order->site & DH_STACK_ID_INDEX;
    enlist(place, header, request, &record);
    dh_count_allocation(&dh_heap_descriptor.counters, record.type, request->size, 0);
    dh_record_publish(place.record, record);
    if (place.span->watched)
        dh_watch_arm(place);
}

/* A block that is too large to be filled is to be hollow at once. */
static void wipe(struct dh_slot_ref place, struct dh_extent extent, bool delayed)
{
    char *data = (char *)extent.data;
    if (place.span->shared.kind == DH_SPAN_FENCED && !delayed)
        return;
    memset(data, DH_FILL_FREED, delayed ? extent.size : dh_quarantine_fill_length(extent));
    struct dh_stretch edge = dh_hollow_edge(extent, true);
    if (!delayed && extent.size > DH_FULL_FILL_MAX)
        memset(data + edge.start, DH_FILL_FREED, edge.end - edge.start);
}

const void *dh_block_retire(struct dh_slot_ref place, dh_stack_id site, bool delayed)
{
    struct dh_extent extent = dh_place_extent(place);
    void *data = (void *)extent.data;
    if (place.record->kept)
        dh_unwind_notice_free(data);
    if (place.span->watched)
        dh_watch_lift(place.span);
    delayed &= place.record->state == DH_LIVE && place.record->type != DH_TYPE_IGNORE;
    struct dh_record freed = dh_mark_freed(&dh_heap_descriptor.counters, place, *place.record, data, site,
                                           delayed ? DH_DELAYED : DH_QUARANTINED);
    bool takes_long = extent.size > DH_FILLED_UNDER_LOCK_MAX;
    dh_unlock_if(takes_long);
    wipe(place, extent, delayed);
    if (takes_long)
        dh_lock();
    if (place.span->shared.kind == DH_SPAN_FENCED && !delayed)
        dh_fence_freed(place, site & DH_STACK_ID_INDEX);
    dh_record_restate(place.record, freed);
    if (extent.size > DH_FULL_FILL_MAX && place.span->shared.kind != DH_SPAN_FENCED && !place.span->watched &&
        !delayed)
        dh_hollow_out(place);
    if (place.span->watched)
        dh_watch_arm(place);
    return delayed ? NULL : dh_quarantine_add(place);
}
