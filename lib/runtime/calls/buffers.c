#include "runtime/calls/buffers.h"

#include "runtime/diagnostics/access.h"
#include "runtime/heap/guard_pages.h"
#include "runtime/heap/watched_pages.h"
#include "runtime/os/lock.h"

#include <wchar.h>

/* A touch that goes further is on its way to a crash. */
enum { WAY_MAX = 1 << 20 };

size_t dh_room_for_kernel(const void *pointer)
{
    struct dh_slot_ref place;
    if (!dh_process.checks_calls && (!dh_locate(pointer, &place) || !dh_protected_range(place).end))
        return SIZE_MAX;
    return dh_room_at(pointer);
}

static void open_way(struct dh_touch touch, bool excuses_neighbours)
{
    struct dh_slot_ref place;
    uint64_t start = (uint64_t)touch.start;
    uint64_t end = start + dh_min(touch.length, dh_min(dh_room_at(touch.start), DH_SIZE_MAX) + WAY_MAX);
    bool taken = dh_lock();
    for (uint64_t at = start; at < end && dh_locate((void *)at, &place);
         at = (uint64_t)place.slot + place.span->desc.slot_size) {
        struct dh_stretch closed = dh_protected_range(place);
        if (at >= (uint64_t)place.slot + place.span->desc.slot_size)
            break;
        if (closed.end && end > closed.start)
            dh_guard_unprotect(place, touch.is_write);
        /* Beyond a fence, a check cannot tell whose the damage is. */
        if (excuses_neighbours && at != start && place.span->desc.kind == DH_SPAN_GUARDED)
            place.record->damage_reported |=
                dh_is_in_use(*place.record) && end > dh_place_extent(place).data - DH_HEADER_SIZE;
    }
    dh_unlock_if(taken);
}

void dh_open_way(struct dh_touch touch)
{
    open_way(touch, false);
}

void dh_close_way(const void *start)
{
    struct dh_slot_ref place;
    bool taken = dh_lock();
    if (dh_locate(start, &place))
        dh_guard_protect(place);
    dh_unlock_if(taken);
}

/* The stains that the write leaves are not to be reported again. */
static void explain_write(struct dh_slot_ref place, bool is_underflow)
{
    bool taken = dh_lock();
    place.record->write_reported = true;
    place.record->damage_reported |= is_underflow;
    dh_unlock_if(taken);
}

DH_COLD void dh_settle_touch(struct dh_touch touch, bool *has_failed, struct dh_call call)
{
    struct dh_slot_ref place;
    size_t room = dh_room_at(touch.start);
    if (touch.length <= room || !dh_locate(touch.start, &place))
        return;
    struct dh_extent extent = dh_place_extent(place);
    uint64_t address = (uint64_t)touch.start + room;
    bool is_underflow = address < extent.data && dh_is_in_use(*place.record);
    struct dh_error error = {
        .kind = dh_is_freed(*place.record) ? DH_USE_AFTER_FREE
                : is_underflow             ? DH_UNDERFLOW
                                           : DH_OVERFLOW,
        .address = address,
        .length = touch.is_open_ended ? 0
                  : is_underflow      ? dh_min(touch.length, extent.data - address)
                                      : touch.length - room,
        .is_read = !touch.is_write,
    };
    /* Or the watch would report the same write again. */
    if (touch.is_write && place.span->watched)
        dh_watch_lift(place.span);
    if (!*has_failed)
        dh_report_bad_call(error, place, call);
    *has_failed = true;
    if (touch.is_write)
        explain_write(place, is_underflow || place.span->watched);
    open_way(touch, touch.is_write);
}

DH_COLD void dh_settle_touches(struct dh_touch first, struct dh_touch second, bool may_overlap,
                               struct dh_call call)
{
    bool has_failed = false;
    struct dh_slot_ref place;
    dh_settle_touch(first, &has_failed, call);
    dh_settle_touch(second, &has_failed, call);
    if (has_failed || may_overlap || !dh_touches_overlap(first, second) || !dh_locate(first.start, &place) ||
        !dh_is_in_use(*place.record))
        return;
    dh_report_bad_call((struct dh_error){.kind = DH_OVERLAP,
                                         .address = (uint64_t)first.start,
                                         .length = second.length,
                                         .other = (uint64_t)second.start - dh_place_extent(place).data},
                       place, call);
}

struct dh_touch dh_string_touch(const void *string, size_t unit, size_t limit)
{
    dh_tls.is_measuring = true;
    size_t length = unit == 1 ? strnlen(string, limit) : wcsnlen(string, dh_min(limit, DH_SIZE_MAX));
    dh_end_measuring();
    return DH_SCANS(string, (length + (length < limit)) * unit);
}

void dh_check_string(const void *string, size_t unit, size_t limit, bool *has_failed, struct dh_call call)
{
    if (!dh_is_in_heap(string))
        return;
    size_t room = dh_room_for_kernel(string);
    struct dh_touch touch =
        room == SIZE_MAX || limit <= room / unit ? DH_SCANS(string, 0) : dh_string_touch(string, unit, limit);
    if (DH_UNLIKELY(touch.length > room))
        dh_settle_touch(touch, has_failed, call);
}
