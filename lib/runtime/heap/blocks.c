#include "runtime/heap/blocks.h"

#include "runtime/heap/header.h"
#include "runtime/heap/placement.h"
#include "runtime/heap/protection.h"
#include "runtime/heap/quarantine.h"
#include "runtime/heap/shadow.h"
#include "runtime/os/lock.h"
#include "runtime/os/pages.h"
#include "runtime/os/process.h"

#include <sys/mman.h>

/* These return the address for the data, or NULL. */
static char *alloc_normal(const struct dh_alloc_context *alloc, struct dh_slot_ref *slot)
{
    const struct dh_alloc_args *args = &alloc->args;
    size_t alignment = args->alignment;
    size_t padding = args->offset % DH_ALIGNMENT ? alignment : alignment - DH_ALIGNMENT;
    size_t prefix = dh_alignment_word_size(args);
    /* When realloc grows a block, 50% headroom keeps repeated growth linear in time. */
    size_t headroom = alloc->copy_size && alloc->copy_size < args->size ? args->size / 2 : 0;
    if (!dh_slot_alloc(args->size + prefix + padding + DH_OVERHEAD, headroom, slot))
        return NULL;
    if (!slot->span->segment && slot->span->desc.slot_count == 1 && args->size <= DH_FULL_FILL_MAX &&
        !args->zeroed)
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

/* A block in a thread heap's slab is freed under that heap's lock alone, so it must be in that heap's part of
 * the list. Any other block goes next to this thread's small blocks. */
static dh_header *list_head_for(struct dh_slot_ref slot)
{
    const struct dh_thread_heap *heap = slot.span->thread_heap ? slot.span->thread_heap : dh_tls.thread_heap;
    return heap ? heap->head : NULL;
}

/* A segment is poisoned from the start. A mapping of its own is poisoned only around its block. */
static void poison_rest_of_slot(struct dh_slot_ref slot, uint64_t data_end)
{
    if (!slot.span->segment && slot.span->desc.slot_count == 1)
        dh_poison(data_end, (uint64_t)slot.start + slot.span->length - data_end);
}

static void write_block(const struct dh_alloc_context *alloc, struct dh_slot_ref slot, char *data)
{
    const struct dh_alloc_args *args = &alloc->args;
    size_t header_offset = (size_t)(data - DH_HEADER_SIZE - slot.start);
    struct dh_span *span = &slot.span->desc;
    if (span->slot_count == 1) {
        span->size = args->size;
        span->header_offset = header_offset;
    }
    dh_write_redzone(data + args->size,
                     dh_right_redzone_size(span, (uint64_t)slot.start, (uint64_t)data + args->size));
    struct dh_addr_range left_redzone =
        dh_left_redzone(span, (uint64_t)slot.start, (uint64_t)data, args->alloc_kind);
    dh_write_redzone((char *)left_redzone.start, left_redzone.end - left_redzone.start);
    if (dh_alignment_word_size(args))
        *dh_alignment_word(data) = args->new_alignment ^ (uint64_t)data;
    if (!slot.span->segment)
        dh_poison((uint64_t)slot.start, (uint64_t)(data - slot.start));
    poison_rest_of_slot(slot, (uint64_t)data + args->size);
    dh_unpoison((uint64_t)data, args->size);
    struct dh_slot_meta meta = dh_meta_for(slot, header_offset, args, alloc->stack);

    dh_mark_live(&dh_main_heap, list_head_for(slot), slot, dh_header_of(data), meta, args, alloc->old_size,
                 dh_tls.internal_depth);
}

char *dh_block_init(struct dh_alloc_context *alloc, struct dh_slot_ref *slot)
{
    char *data = dh_materialize(alloc_slot(alloc, slot));
    if (data)
        write_block(alloc, *slot, data);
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
    size_t redzone =
        must_stay && slot.span->desc.kind == DH_SPAN_SLAB ? DH_RIGHT_REDZONE_MIN / 2 : DH_RIGHT_REDZONE_MIN;
    const struct dh_span *span = &slot.span->desc;
    struct dh_extent extent = dh_slot_extent(slot);
    if (span->kind == DH_SPAN_GUARDED)
        return size <= extent.size + extent.right_redzone;
    return size <= DH_SIZE_MAX && extent.data + size + redzone <= (uint64_t)slot.start + span->slot_size;
}

static void move_right_redzone(struct dh_slot_ref slot, struct dh_extent old,
                               const struct dh_alloc_args *args)
{
    char *data = (char *)old.data;
    size_t size = args->size;
    size_t redzone_end =
        size + dh_right_redzone_size(&slot.span->desc, (uint64_t)slot.start, old.data + size);
    size_t first_unwritten = size < old.size ? size : dh_max(size, old.size + old.right_redzone);
    if (size > old.size && args->zeroed)
        memset(data + old.size, 0, size - old.size);
    else if (size > old.size)
        memset(data + old.size, (int)dh_settings.fill, dh_filled_length(size - old.size));
    dh_write_redzone(data + first_unwritten, redzone_end - first_unwritten);
}

void dh_block_resize(const struct dh_alloc_context *alloc, struct dh_slot_ref slot)
{
    const struct dh_alloc_args *args = &alloc->args;
    struct dh_extent old = dh_slot_extent(slot);
    struct dh_slot_meta meta = *slot.meta;
    dh_header *header = dh_header_of((void *)old.data);
    slot.meta->in_transition = true;
    DH_COMPILER_BARRIER();
    dh_watch_disarm(slot);
    move_right_redzone(slot, old, args);
    if (dh_has_alignment_word(meta.alloc_kind)) /* it becomes part of the left redzone */
        dh_write_redzone((char *)dh_alignment_word(header + 1), sizeof(uint64_t));
    if (args->size < old.size)
        dh_poison(old.data + args->size, old.size - args->size);
    else
        dh_unpoison(old.data + old.size, args->size - old.size);
    /* Of a huge rest, only the ends were poisoned. */
    if (slot.span->length - old.size > DH_FULL_FILL_MAX)
        poison_rest_of_slot(slot, old.data + args->size);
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
    dh_mark_live(&dh_main_heap, list_head_for(slot), slot, header, meta, args, 0, false);
    dh_watch_arm(slot);
}

/* Of a block that is too large to fill, only the start and the end are filled. It is decommitted next. */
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
    dh_watch_disarm(slot);
    delayed &= slot.meta->state == DH_LIVE && slot.meta->type != DH_TYPE_IGNORE;
    struct dh_slot_meta freed = dh_mark_freed(&dh_heap_descriptor.counters, slot, *slot.meta, data, stack,
                                              delayed ? DH_DELAYED : DH_QUARANTINED);
    (delayed ? dh_poison_all : dh_poison)(extent.data, extent.size);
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
    dh_watch_arm(slot);
    return delayed ? NULL : dh_quarantine_add(slot);
}

static dh_header *make_sentinel(void)
{
    struct dh_alloc_context alloc = {.args = {.alignment = DH_ALIGNMENT, .block_type = _IGNORE_BLOCK}};
    struct dh_slot_ref slot;
    dh_tls.internal_depth++;
    char *data = dh_block_init(&alloc, &slot);
    dh_tls.internal_depth--;
    return data ? dh_header_of(data) : NULL;
}

/* Its part of the list goes at the newest end, since the thread's earlier blocks are older. */
static struct dh_thread_heap *create_thread_heap(void)
{
    struct dh_thread_heap *heap = dh_internal_mmap(sizeof *heap);
    if (!heap || !dh_quarantine_init_thread_heap(heap) || !(heap->head = make_sentinel()) ||
        !(heap->tail = make_sentinel()))
        return NULL;
    dh_link(NULL, heap->tail);
    dh_link(NULL, heap->head);
    heap->desc.lock = dh_thread_id();
    dh_heap_descriptor.thread_heaps[dh_heap_descriptor.thread_heap_count] = (uint64_t)heap;
    DH_COMPILER_BARRIER();
    dh_heap_descriptor.thread_heap_count++;
    return heap;
}

/* Thread heaps are keyed by the thread pointer, so a thread that reuses a stack inherits its heap. */
void dh_attach_thread_heap(void)
{
    static void *thread_of[DH_MAX_THREAD_HEAPS];
    size_t index = 0;
    while (index < dh_heap_descriptor.thread_heap_count && thread_of[index] != __builtin_thread_pointer())
        index++;
    if (index == DH_MAX_THREAD_HEAPS)
        index = dh_thread_id() % DH_MAX_THREAD_HEAPS;
    else
        thread_of[index] = __builtin_thread_pointer();
    dh_tls.thread_heap =
        index < dh_heap_descriptor.thread_heap_count ? dh_thread_heap_at(index + 1) : create_thread_heap();
}
