#include "runtime/heap/watched_pages.h"

#include "runtime/heap/slabs.h"
#include "runtime/os/pages.h"
#include "runtime/os/process.h"

#include <sys/mman.h>

enum { WATCHED_MAX = 16384 };
#define WINDOW_START ((uint64_t)DH_WATCH_WINDOW << 32)
#define WINDOW_END (WINDOW_START + (UINT64_C(1) << 32) - DH_SLICE)

static uint64_t next_address = WINDOW_START + DH_SLICE;

void dh_watch_each(void (*visit)(struct dh_slot_ref place, void *context), void *context)
{
    struct dh_slot_ref place;
    for (uint64_t address = WINDOW_START; address < next_address; address += DH_SLICE)
        if (dh_locate((void *)address, &place) && place.span->watched && (uint64_t)place.slot == address)
            visit(place, context);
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

char *dh_watched_alloc(const struct dh_alloc_args *request, struct dh_slot_ref *place)
{
    size_t front = dh_round_up(DH_HEADER_SIZE + request->alignment, DH_PAGE) + DH_PAGE;
    size_t length = front + dh_round_up(request->size, DH_PAGE) + 2 * DH_PAGE;
    if (!dh_single_slot(map_in_window(length), DH_SPAN_SINGLE, length, place))
        return NULL;
    place->span->watched = true;
    /* With the watched side at the edge of a page, few proper writes fault. */
    uint64_t data = (uint64_t)place->slot + front;
    if (dh_settings.watch_side == DH_WATCH_AFTER)
        data += dh_round_up(request->size, DH_PAGE) - (request->size & ~(size_t)(DH_ALIGNMENT - 1));
    return (char *)((data + request->offset) & ~(request->alignment - 1)) - request->offset;
}

static void protect(uint64_t start, uint64_t end, int protection)
{
    dh_protect((void *)start, end - start, protection);
}

void dh_watch_disarm(const struct dh_rt_span *span)
{
    protect(span->desc.base, span->desc.base + span->desc.slot_size, PROT_READ | PROT_WRITE);
}

void dh_watch_arm(struct dh_slot_ref place)
{
    struct dh_extent extent = dh_place_extent(place);
    uint64_t start = (uint64_t)place.slot;
    uint64_t end = start + place.span->desc.slot_size;
    uint64_t side = dh_settings.watch_side;
    if (place.record->damage_reported)
        return;
    if (dh_is_freed(*place.record)) {
        protect(start, end, PROT_READ);
        return;
    }
    if (side == DH_WATCH_ALL || side == DH_WATCH_BEFORE)
        protect(start, dh_round_up(extent.data, DH_PAGE), PROT_READ);
    if (side == DH_WATCH_ALL || side == DH_WATCH_AFTER)
        protect((extent.data + extent.size) & ~(uint64_t)(DH_PAGE - 1), end, PROT_READ);
}
