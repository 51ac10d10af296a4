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
static char *alloc_normal(const struct dh_alloc_context *alloc, struct dh_slot_ref *slot)
{
    const struct dh_alloc_args *args = &alloc->args;
    size_t alignment = args->alignment;
    size_t padding = args->offset % DH_ALIGNMENT ? alignment : alignment - DH_ALIGNMENT;
    size_t prefix = dh_alignment_word_size(args);
    /* Room to grow by half makes a buffer that is grown bit by bit cost linear time. */
    size_t headroom = alloc->copy_size && alloc->copy_size < args->size ? args->size / 2 : 0;
    if (!dh_slot_alloc(args->size + prefix + padding + DH_OVERHEAD, headroom, slot))
        return NULL;
    if (!slot->span->segment && args->size <= DH_FULL_FILL_MAX && !args->zeroed)
        dh_advise(slot->start, args->size, MADV_HUGEPAGE);
    return (char *)dh_round_up((uint64_t)slot->start + prefix + DH_HEADER_SIZE + args->offset, alignment) -
           args->offset;
}

static char *alloc_slot(struct dh_alloc_context *alloc, struct dh_slot_ref *slot)
{
    char *data = alloc->placement == DH_PLACE_WATCHED   ? dh_watched_alloc(&alloc->args, slot)
                 : alloc->placement == DH_PLACE_GUARDED ? dh_guarded_alloc(&alloc->args, slot)
                                                        : NULL;
    if (data)
        return data;
    alloc->placement = DH_PLACE_NORMAL;
    data = alloc_normal(alloc, slot);
    if (data)
        return data;
    dh_quarantine_drain();
    dh_slabs_trim();
    dh_spans_trim();
    return alloc_normal(alloc, slot);
}

static void make_private(dh_header *header, const struct dh_alloc_args *args, struct dh_slot_meta *meta)
{
    meta->state = DH_INTERNAL;
    *header = (_CrtMemBlockHeader){.nDataSize = args->size, .nBlockUse = args->block_type};
    memset(header->gap, DH_FILL_GUARD, sizeof header->gap);
    dh_update_checksum(header);
}

/* A block in a lane's slab is freed under that lane's lock, so it has to be in that lane's stretch. Any other
 * goes where the thread's small blocks are. */
static void enlist(struct dh_slot_ref slot, dh_header *header, const struct dh_alloc_args *args,
                   struct dh_slot_meta *meta)
{
    const struct dh_thread_heap *heap = slot.span->thread_heap ? slot.span->thread_heap : dh_tls.thread_heap;
    meta->number = (uint64_t)_lRequestCurr++;
    dh_header_init_and_link(heap ? heap->head : NULL, header, args, args->block_type, meta);
}

static void commit(const struct dh_alloc_context *alloc, struct dh_slot_ref slot, char *data)
{
    const struct dh_alloc_args *args = &alloc->args;
    size_t header_offset = (size_t)(data - DH_HEADER_SIZE - slot.start);
    struct dh_span *span = &slot.span->desc;
    if (span->slot_count == 1) {
        span->size = args->size;
        span->header_offset = header_offset;
    }
    memset(data + args->size, DH_FILL_GUARD,
           dh_right_redzone_size(span, (uint64_t)slot.start, (uint64_t)data + args->size));
    struct dh_addr_range lead_guard =
        dh_left_redzone(span, (uint64_t)slot.start, (uint64_t)data, args->alloc_kind);
    memset((void *)lead_guard.start, DH_FILL_GUARD, lead_guard.end - lead_guard.start);
    if (dh_alignment_word_size(args))
        *dh_alignment_word(data) = args->new_alignment ^ (uint64_t)data;
    struct dh_slot_meta meta = dh_meta_for(args, args->block_type, alloc->stack, header_offset);
    meta.reused = slot.meta->state != DH_UNUSED;
    if (dh_tls.internal_depth) {
        make_private(dh_header_of(data), args, &meta);
    } else {
        enlist(slot, dh_header_of(data), args, &meta);
        dh_count_allocation(&dh_heap_descriptor.counters, meta.type, args->size, alloc->old_size);
    }
    dh_meta_store(slot.meta, meta);
}

char *dh_block_init(struct dh_alloc_context *alloc, struct dh_slot_ref *slot)
{
    char *data = dh_materialize(alloc_slot(alloc, slot));
    if (data)
        commit(alloc, *slot, data);
    return data;
}

void dh_block_fill(const struct dh_alloc_context *alloc, struct dh_slot_ref slot, char *data)
{
    size_t added = alloc->args.size - alloc->copy_size;
    bool is_fresh = !slot.span->segment && slot.span->desc.slot_count == 1;
    if (!alloc->args.zeroed)
        memset(data + alloc->copy_size, (int)dh_settings.fill,
               dh_min(added, dh_filled_length(alloc->args.size)));
    else if (!is_fresh)
        memset(data + alloc->copy_size, 0, added);
}

bool dh_block_has_room(struct dh_slot_ref slot, size_t size, bool must_stay)
{
    size_t guard =
        must_stay && slot.span->desc.kind == DH_SPAN_SLAB ? DH_RIGHT_REDZONE_MIN / 2 : DH_RIGHT_REDZONE_MIN;
    const struct dh_span *span = &slot.span->desc;
    struct dh_extent extent = dh_slot_extent(slot);
    if (span->kind == DH_SPAN_GUARDED)
        return size <= extent.size + extent.right_redzone;
    return size <= DH_SIZE_MAX && extent.data + size + guard <= (uint64_t)slot.start + span->slot_size;
}

static void move_right_redzone(struct dh_slot_ref slot, struct dh_extent old,
                               const struct dh_alloc_args *args)
{
    char *data = (char *)old.data;
    size_t size = args->size;
    size_t guard_end = size + dh_right_redzone_size(&slot.span->desc, (uint64_t)slot.start, old.data + size);
    size_t unguarded = size < old.size ? size : dh_max(size, old.size + old.right_redzone);
    if (size > old.size && args->zeroed)
        memset(data + old.size, 0, size - old.size);
    else if (size > old.size)
        memset(data + old.size, (int)dh_settings.fill, dh_filled_length(size - old.size));
    memset(data + unguarded, DH_FILL_GUARD, guard_end - unguarded);
}

void dh_block_resize(const struct dh_alloc_context *alloc, struct dh_slot_ref slot)
{
    const struct dh_alloc_args *args = &alloc->args;
    struct dh_extent old = dh_slot_extent(slot);
    struct dh_slot_meta meta = *slot.meta;
    dh_header *header = dh_header_of((void *)old.data);
    slot.meta->in_transition = true;
    DH_COMPILER_BARRIER();
    if (slot.span->watched)
        dh_watch_disarm(slot.span);
    move_right_redzone(slot, old, args);
    dh_unlink(header);
    dh_stats_sub(&dh_heap_descriptor.counters, meta.type, old.size);
    if (slot.span->desc.slot_count == 1) {
        slot.span->desc.size = args->size;
        dh_span_changes++;
    }
    meta.size = args->size & 0x3FFFF;
    meta.type = (unsigned)args->block_type & 7;
    meta.alloc_kind = args->alloc_kind & 15;
    meta.stack = alloc->stack & DH_STACK_ID_INDEX;
    enlist(slot, header, args, &meta);
    dh_count_allocation(&dh_heap_descriptor.counters, meta.type, args->size, 0);
    dh_meta_store(slot.meta, meta);
    if (slot.span->watched)
        dh_watch_arm(slot);
}

/* A block that is too large to be filled is to be hollow at once. */
static void fill_freed(struct dh_slot_ref slot, struct dh_extent extent, bool delayed)
{
    char *data = (char *)extent.data;
    if (slot.span->desc.kind == DH_SPAN_GUARDED && !delayed)
        return;
    memset(data, DH_FILL_FREED, delayed ? extent.size : dh_quarantine_fill_length(extent));
    struct dh_addr_range edge = dh_committed_edge(extent, true);
    if (!delayed && extent.size > DH_FULL_FILL_MAX)
        memset(data + edge.start, DH_FILL_FREED, edge.end - edge.start);
}

const void *dh_block_free(struct dh_slot_ref slot, dh_stack_id stack, bool delayed)
{
    struct dh_extent extent = dh_slot_extent(slot);
    void *data = (void *)extent.data;
    if (slot.meta->is_root)
        dh_unwind_on_free(data);
    if (slot.span->watched)
        dh_watch_disarm(slot.span);
    delayed &= slot.meta->state == DH_LIVE && slot.meta->type != DH_TYPE_IGNORE;
    struct dh_slot_meta freed = dh_mark_freed(&dh_heap_descriptor.counters, slot, *slot.meta, data, stack,
                                              delayed ? DH_DELAYED : DH_QUARANTINED);
    bool is_large = extent.size > DH_FILL_UNDER_LOCK_MAX;
    dh_unlock_if(is_large);
    fill_freed(slot, extent, delayed);
    if (is_large)
        dh_lock();
    if (slot.span->desc.kind == DH_SPAN_GUARDED && !delayed)
        dh_guarded_free(slot, stack & DH_STACK_ID_INDEX);
    dh_meta_store_state(slot.meta, freed);
    if (extent.size > DH_FULL_FILL_MAX && slot.span->desc.kind != DH_SPAN_GUARDED && !slot.span->watched &&
        !delayed)
        dh_decommit(slot);
    if (slot.span->watched)
        dh_watch_arm(slot);
    return delayed ? NULL : dh_quarantine_add(slot);
}
