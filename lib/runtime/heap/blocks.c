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
static char *take_ordinary(const struct dh_alloc_context *order, struct dh_slot_ref *place)
{
    const struct dh_alloc_args *request = &order->request;
    size_t alignment = request->alignment;
    size_t padding = request->offset % DH_ALIGNMENT ? alignment : alignment - DH_ALIGNMENT;
    size_t note = dh_alignment_note_size(request);
    /* Room to grow by half makes a buffer that is grown bit by bit cost linear time. */
    size_t headroom = order->copy_size && order->copy_size < request->size ? request->size / 2 : 0;
    if (!dh_slot_alloc(request->size + note + padding + DH_OVERHEAD, headroom, place))
        return NULL;
    if (!place->span->segment && request->size <= DH_FULL_FILL_MAX && !request->zeroed)
        dh_advise(place->slot, request->size, MADV_HUGEPAGE);
    return (char *)dh_round_up((uint64_t)place->slot + note + DH_HEADER_SIZE + request->offset, alignment) -
           request->offset;
}

static char *take_place(struct dh_alloc_context *order, struct dh_slot_ref *place)
{
    char *data = order->placement == DH_PLACE_WATCHED   ? dh_watched_alloc(&order->request, place)
                 : order->placement == DH_PLACE_GUARDED ? dh_guarded_alloc(&order->request, place)
                                                        : NULL;
    if (data)
        return data;
    order->placement = DH_PLACE_NORMAL;
    data = take_ordinary(order, place);
    if (data)
        return data;
    dh_quarantine_drain();
    dh_slabs_trim();
    dh_spans_trim();
    return take_ordinary(order, place);
}

static void make_private(dh_header *header, const struct dh_alloc_args *request, struct dh_slot_meta *record)
{
    record->state = DH_INTERNAL;
    *header = (_CrtMemBlockHeader){.nDataSize = request->size, .nBlockUse = request->block_type};
    memset(header->gap, DH_FILL_GUARD, sizeof header->gap);
    dh_update_checksum(header);
}

/* A block in a lane's slab is freed under that lane's lock, so it has to be in that lane's stretch. Any other
 * goes where the thread's small blocks are. */
static void enlist(struct dh_slot_ref place, dh_header *header, const struct dh_alloc_args *request,
                   struct dh_slot_meta *record)
{
    const struct dh_thread_heap *thread_heap =
        place.span->thread_heap ? place.span->thread_heap : dh_tls.thread_heap;
    record->number = (uint64_t)_lRequestCurr++;
    dh_header_init_and_link(thread_heap ? thread_heap->head : NULL, header, request, request->block_type,
                            record);
}

static void commit(const struct dh_alloc_context *order, struct dh_slot_ref place, char *data)
{
    const struct dh_alloc_args *request = &order->request;
    size_t header_offset = (size_t)(data - DH_HEADER_SIZE - place.slot);
    struct dh_span *span = &place.span->desc;
    if (span->slot_count == 1) {
        span->size = request->size;
        span->header_offset = header_offset;
    }
    memset(data + request->size, DH_FILL_GUARD,
           dh_right_redzone_size(span, (uint64_t)place.slot, (uint64_t)data + request->size));
    struct dh_addr_range lead_guard =
        dh_left_redzone(span, (uint64_t)place.slot, (uint64_t)data, request->alloc_kind);
    memset((void *)lead_guard.start, DH_FILL_GUARD, lead_guard.end - lead_guard.start);
    if (dh_alignment_note_size(request))
        *dh_alignment_note(data) = request->stated_alignment ^ (uint64_t)data;
    struct dh_slot_meta record = dh_meta_for(request, request->block_type, order->site, header_offset);
    record.reused = place.record->state != DH_UNUSED;
    if (dh_tls.internal_depth) {
        make_private(dh_header_of(data), request, &record);
    } else {
        enlist(place, dh_header_of(data), request, &record);
        dh_count_allocation(&dh_heap_descriptor.counters, record.type, request->size, order->old_size);
    }
    dh_meta_store(place.record, record);
}

char *dh_block_init(struct dh_alloc_context *order, struct dh_slot_ref *place)
{
    char *data = dh_materialize(take_place(order, place));
    if (data)
        commit(order, *place, data);
    return data;
}

void dh_block_fill(const struct dh_alloc_context *order, struct dh_slot_ref place, char *data)
{
    size_t added = order->request.size - order->copy_size;
    bool is_fresh = !place.span->segment && place.span->desc.slot_count == 1;
    if (!order->request.zeroed)
        memset(data + order->copy_size, (int)dh_settings.fill,
               dh_min(added, dh_filled_length(order->request.size)));
    else if (!is_fresh)
        memset(data + order->copy_size, 0, added);
}

bool dh_block_has_room(struct dh_slot_ref place, size_t size, bool must_stay)
{
    size_t guard =
        must_stay && place.span->desc.kind == DH_SPAN_SLAB ? DH_RIGHT_REDZONE_MIN / 2 : DH_RIGHT_REDZONE_MIN;
    const struct dh_span *span = &place.span->desc;
    struct dh_extent extent = dh_place_extent(place);
    if (span->kind == DH_SPAN_GUARDED)
        return size <= extent.size + extent.right_redzone;
    return size <= DH_SIZE_MAX && extent.data + size + guard <= (uint64_t)place.slot + span->slot_size;
}

static void move_rear_guard(struct dh_slot_ref place, struct dh_extent old,
                            const struct dh_alloc_args *request)
{
    char *data = (char *)old.data;
    size_t size = request->size;
    size_t guard_end = size + dh_right_redzone_size(&place.span->desc, (uint64_t)place.slot, old.data + size);
    size_t unguarded = size < old.size ? size : dh_max(size, old.size + old.right_redzone);
    if (size > old.size && request->zeroed)
        memset(data + old.size, 0, size - old.size);
    else if (size > old.size)
        memset(data + old.size, (int)dh_settings.fill, dh_filled_length(size - old.size));
    memset(data + unguarded, DH_FILL_GUARD, guard_end - unguarded);
}

void dh_block_resize(const struct dh_alloc_context *order, struct dh_slot_ref place)
{
    const struct dh_alloc_args *request = &order->request;
    struct dh_extent old = dh_place_extent(place);
    struct dh_slot_meta record = *place.record;
    dh_header *header = dh_header_of((void *)old.data);
    place.record->in_transition = true;
    DH_COMPILER_BARRIER();
    if (place.span->watched)
        dh_watch_disarm(place.span);
    move_rear_guard(place, old, request);
    dh_unlink(header);
    dh_stats_sub(&dh_heap_descriptor.counters, record.type, old.size);
    if (place.span->desc.slot_count == 1) {
        place.span->desc.size = request->size;
        dh_span_changes++;
    }
    record.size = request->size & 0x3FFFF;
    record.type = (unsigned)request->block_type & 7;
    record.alloc_kind = request->alloc_kind & 15;
    record.stack = order->site & DH_STACK_ID_INDEX;
    enlist(place, header, request, &record);
    dh_count_allocation(&dh_heap_descriptor.counters, record.type, request->size, 0);
    dh_meta_store(place.record, record);
    if (place.span->watched)
        dh_watch_arm(place);
}

/* A block that is too large to be filled is to be hollow at once. */
static void wipe(struct dh_slot_ref place, struct dh_extent extent, bool delayed)
{
    char *data = (char *)extent.data;
    if (place.span->desc.kind == DH_SPAN_GUARDED && !delayed)
        return;
    memset(data, DH_FILL_FREED, delayed ? extent.size : dh_quarantine_fill_length(extent));
    struct dh_addr_range edge = dh_committed_edge(extent, true);
    if (!delayed && extent.size > DH_FULL_FILL_MAX)
        memset(data + edge.start, DH_FILL_FREED, edge.end - edge.start);
}

const void *dh_block_free(struct dh_slot_ref place, dh_stack_id site, bool delayed)
{
    struct dh_extent extent = dh_place_extent(place);
    void *data = (void *)extent.data;
    if (place.record->is_root)
        dh_unwind_on_free(data);
    if (place.span->watched)
        dh_watch_disarm(place.span);
    delayed &= place.record->state == DH_LIVE && place.record->type != DH_TYPE_IGNORE;
    struct dh_slot_meta freed = dh_mark_freed(&dh_heap_descriptor.counters, place, *place.record, data, site,
                                              delayed ? DH_DELAYED : DH_QUARANTINED);
    bool takes_long = extent.size > DH_FILLED_UNDER_LOCK_MAX;
    dh_unlock_if(takes_long);
    wipe(place, extent, delayed);
    if (takes_long)
        dh_lock();
    if (place.span->desc.kind == DH_SPAN_GUARDED && !delayed)
        dh_guarded_free(place, site & DH_STACK_ID_INDEX);
    dh_meta_store_state(place.record, freed);
    if (extent.size > DH_FULL_FILL_MAX && place.span->desc.kind != DH_SPAN_GUARDED && !place.span->watched &&
        !delayed)
        dh_decommit(place);
    if (place.span->watched)
        dh_watch_arm(place);
    return delayed ? NULL : dh_quarantine_add(place);
}
