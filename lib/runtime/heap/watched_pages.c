#include "runtime/heap/watched_pages.h"

#include "runtime/heap/slabs.h"
#include "runtime/os/pages.h"
#include "runtime/os/process.h"

#include <sys/mman.h>

enum { WATCHED_MAX = 16384 };
#define WINDOW_START ((uint64_t)DH_WATCH_WINDOW << 32)
#define WINDOW_END (WINDOW_START + (UINT64_C(1) << 32) - DH_SLICE)

static uint64_t next_address = WINDOW_START + DH_SLICE;

void dh_watch_each(void (*visit)(struct dh_slot_ref slot, void *context), void *context)
{
    struct dh_slot_ref slot;
    for (uint64_t address = WINDOW_START; address < next_address; address += DH_SLICE)
        if (dh_locate((void *)address, &slot) && slot.span->watched && (uint64_t)slot.start == address)
            visit(slot, context);
}

static struct dh_rt_span *map_in_window(size_t length)
{
    static uint64_t cursor = WINDOW_START + DH_SLICE;
    size_t stride = dh_round_up(length, DH_SLICE) + DH_SLICE;
    struct dh_rt_span *span = NULL;
    for (int tries = 0; !span && tries < WATCHED_MAX && stride < WINDOW_END - WINDOW_START;
         tries++, cursor += stride) {
        if (cursor + stride > WINDOW_END)
            cursor = WINDOW_START + DH_SLICE;
        span = dh_span_create_mapped(length, cursor, false);
    }
    next_address = dh_max(next_address, cursor);
    return span;
}

char *dh_watched_alloc(const struct dh_alloc_args *args, struct dh_slot_ref *slot)
{
    size_t data_offset = dh_round_up(DH_HEADER_SIZE + args->alignment, DH_PAGE) + DH_PAGE;
    size_t length = data_offset + dh_round_up(args->size, DH_PAGE) + 2 * DH_PAGE;
    if (!dh_single_slot(map_in_window(length), DH_SPAN_SINGLE, length, slot))
        return NULL;
    slot->span->watched = true;
    /* With the watched side at the edge of a page, few proper writes fault. */
    uint64_t data = (uint64_t)slot->start + data_offset;
    if (dh_settings.watch_side == DH_WATCH_AFTER)
        data += dh_round_up(args->size, DH_PAGE) - (args->size & ~(size_t)(DH_ALIGNMENT - 1));
    return (char *)((data + args->offset) & ~(args->alignment - 1)) - args->offset;
}

static void protect(uint64_t start, uint64_t end, int protection)
{
    dh_protect((void *)start, end - start, protection);
}

void dh_watch_disarm(const struct dh_rt_span *span)
{
    protect(span->desc.base, span->desc.base + span->desc.slot_size, PROT_READ | PROT_WRITE);
}

void dh_watch_arm(struct dh_slot_ref slot)
{
    struct dh_extent extent = dh_slot_extent(slot);
    uint64_t start = (uint64_t)slot.start;
    uint64_t end = start + slot.span->desc.slot_size;
    uint64_t side = dh_settings.watch_side;
    if (slot.meta->damage_reported)
        return;
    if (dh_is_freed(*slot.meta)) {
        protect(start, end, PROT_READ);
        return;
    }
    if (side == DH_WATCH_ALL || side == DH_WATCH_BEFORE)
        protect(start, dh_round_up(extent.data, DH_PAGE), PROT_READ);
    if (side == DH_WATCH_ALL || side == DH_WATCH_AFTER)
        protect((extent.data + extent.size) & ~(uint64_t)(DH_PAGE - 1), end, PROT_READ);
}
