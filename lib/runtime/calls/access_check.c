#include "runtime/calls/access_check.h"

#include "runtime/diagnostics/access.h"
#include "runtime/heap/guard_pages.h"
#include "runtime/heap/watched_pages.h"
#include "runtime/os/lock.h"

#include <wchar.h>

/* A touch that goes further is on its way to a crash. */
enum { UNPROTECT_MAX = 1 << 20 };

size_t dh_accessible_size_for_kernel(const void *pointer)
{
    struct dh_slot_ref place;
    if (!dh_process.checks_calls && (!dh_locate(pointer, &place) || !dh_protected_range(place).end))
        return SIZE_MAX;
    return dh_accessible_size(pointer);
}

static void open_way(struct dh_access access, bool excuses_neighbours)
{
    struct dh_slot_ref place;
    uint64_t start = (uint64_t)access.start;
    uint64_t end =
        start + dh_min(access.length, dh_min(dh_accessible_size(access.start), DH_SIZE_MAX) + UNPROTECT_MAX);
    bool taken = dh_lock();
    for (uint64_t at = start; at < end && dh_locate((void *)at, &place);
         at = (uint64_t)place.slot + place.span->desc.slot_size) {
        struct dh_addr_range closed = dh_protected_range(place);
        if (at >= (uint64_t)place.slot + place.span->desc.slot_size)
            break;
        if (closed.end && end > closed.start)
            dh_guard_unprotect(place, access.is_write);
        /* Beyond a fence, a check cannot tell whose the damage is. */
        if (excuses_neighbours && at != start && place.span->desc.kind == DH_SPAN_GUARDED)
            place.record->damage_reported |=
                dh_is_in_use(*place.record) && end > dh_place_extent(place).data - DH_HEADER_SIZE;
    }
    dh_unlock_if(taken);
}

void dh_unprotect_range(struct dh_access access)
{
    open_way(access, false);
}

void dh_reprotect(const void *start)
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

DH_COLD void dh_report_bad_access(struct dh_access access, bool *reported, struct dh_call call)
{
    struct dh_slot_ref place;
    size_t room = dh_accessible_size(access.start);
    if (access.length <= room || !dh_locate(access.start, &place))
        return;
    struct dh_extent extent = dh_place_extent(place);
    uint64_t address = (uint64_t)access.start + room;
    bool is_underflow = address < extent.data && dh_is_in_use(*place.record);
    struct dh_error error = {
        .kind = dh_is_freed(*place.record) ? DH_USE_AFTER_FREE
                : is_underflow             ? DH_UNDERFLOW
                                           : DH_OVERFLOW,
        .address = address,
        .length = access.is_open_ended ? 0
                  : is_underflow       ? dh_min(access.length, extent.data - address)
                                       : access.length - room,
        .is_read = !access.is_write,
    };
    /* Or the watch would report the same write again. */
    if (access.is_write && place.span->watched)
        dh_watch_disarm(place.span);
    if (!*reported)
        dh_report_bad_call(error, place, call);
    *reported = true;
    if (access.is_write)
        explain_write(place, is_underflow || place.span->watched);
    open_way(access, access.is_write);
}

DH_COLD void dh_report_bad_copy(struct dh_access first, struct dh_access second, bool may_overlap,
                                struct dh_call call)
{
    bool reported = false;
    struct dh_slot_ref place;
    dh_report_bad_access(first, &reported, call);
    dh_report_bad_access(second, &reported, call);
    if (reported || may_overlap || !dh_ranges_overlap(first, second) || !dh_locate(first.start, &place) ||
        !dh_is_in_use(*place.record))
        return;
    dh_report_bad_call((struct dh_error){.kind = DH_OVERLAP,
                                         .address = (uint64_t)first.start,
                                         .length = second.length,
                                         .other = (uint64_t)second.start - dh_place_extent(place).data},
                       place, call);
}

struct dh_access dh_string_access(const void *string, size_t unit, size_t limit)
{
    dh_tls.faults_muted = true;
    size_t length = unit == 1 ? strnlen(string, limit) : wcsnlen(string, dh_min(limit, DH_SIZE_MAX));
    dh_unmute_faults();
    return DH_SCANS(string, (length + (length < limit)) * unit);
}

void dh_check_string(const void *string, size_t unit, size_t limit, bool *reported, struct dh_call call)
{
    if (!dh_is_in_heap(string))
        return;
    size_t room = dh_accessible_size_for_kernel(string);
    struct dh_access access = room == SIZE_MAX || limit <= room / unit
                                  ? DH_SCANS(string, 0)
                                  : dh_string_access(string, unit, limit);
    if (DH_UNLIKELY(access.length > room))
        dh_report_bad_access(access, reported, call);
}
