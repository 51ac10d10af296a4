#include "runtime/calls/access_check.h"

#include "runtime/diagnostics/access.h"
#include "runtime/heap/protection.h"
#include "runtime/os/lock.h"
#include "runtime/signals/guard_faults.h"

#include <wchar.h>

/* An access that runs further than this past its block is left to crash. */
enum { UNPROTECT_MAX = 1 << 20 };

size_t dh_accessible_size_for_kernel(const void *pointer)
{
    struct dh_slot_ref slot;
    if (!dh_process.checks_calls && (!dh_locate(pointer, &slot) || !dh_guard_range(slot).end))
        return SIZE_MAX;
    return dh_accessible_size(pointer);
}

static void unprotect_range(struct dh_access access, bool marks_neighbours)
{
    struct dh_slot_ref slot;
    uint64_t start = (uint64_t)access.start;
    uint64_t end =
        start + dh_min(access.length, dh_min(dh_accessible_size(access.start), DH_SIZE_MAX) + UNPROTECT_MAX);
    bool taken = dh_lock();
    for (uint64_t at = start; at < end && dh_locate((void *)at, &slot);
         at = (uint64_t)slot.start + slot.span->desc.slot_size) {
        struct dh_addr_range guard = dh_guard_range(slot);
        if (at >= (uint64_t)slot.start + slot.span->desc.slot_size)
            break;
        if (guard.end && end > guard.start)
            dh_guard_unprotect(slot, access.is_write);
        /* Past a guard page, a heap check could not attribute the damage to the right block. */
        if (marks_neighbours && at != start && slot.span->desc.kind == DH_SPAN_GUARDED)
            slot.meta->damage_reported |=
                dh_is_in_use(*slot.meta) && end > dh_slot_extent(slot).data - DH_HEADER_SIZE;
    }
    dh_unlock_if(taken);
}

void dh_unprotect_range(struct dh_access access)
{
    unprotect_range(access, false);
}

void dh_reprotect(const void *start)
{
    struct dh_slot_ref slot;
    bool taken = dh_lock();
    if (dh_locate(start, &slot))
        dh_guard_protect(slot);
    dh_unlock_if(taken);
}

/* Keeps a later heap check from reporting the bytes that this write damages. */
static void mark_write_reported(struct dh_slot_ref slot, bool is_underflow)
{
    bool taken = dh_lock();
    slot.meta->write_reported = true;
    slot.meta->damage_reported |= is_underflow;
    dh_unlock_if(taken);
}

/* No UTF-8 text ends in 0xCD. */
static void note_unset_end(struct dh_error *error, struct dh_extent block, uint64_t start)
{
    uint64_t end = block.data + block.size;
    uint64_t first = end;
    while (first > start && *(const uint8_t *)(first - 1) == DH_FILL_NEW)
        first--;
    error->has_unset_end = first < end;
    error->other = first - block.data;
}

DH_COLD void dh_report_bad_access(struct dh_access access, bool *reported, struct dh_call call)
{
    struct dh_slot_ref slot;
    size_t accessible = dh_accessible_size(access.start);
    if (access.length <= accessible || !dh_locate(access.start, &slot))
        return;
    struct dh_extent extent = dh_slot_extent(slot);
    uint64_t address = (uint64_t)access.start + accessible;
    bool is_underflow = address < extent.data && dh_is_in_use(*slot.meta);
    struct dh_error error = {
        .kind = dh_kind_of_access(*slot.meta, extent, address),
        .address = address,
        .length = access.is_open_ended ? 0
                  : is_underflow       ? dh_min(access.length, extent.data - address)
                                       : access.length - accessible,
        .is_read = !access.is_write,
    };
    if (access.is_open_ended && error.kind == DH_OVERFLOW && error.is_read)
        note_unset_end(&error, extent, (uint64_t)access.start);
    /* Otherwise the watch would report the same write again. */
    if (access.is_write)
        dh_watch_disarm(slot);
    if (!*reported)
        dh_report_bad_call(error, slot, call);
    *reported = true;
    if (access.is_write)
        mark_write_reported(slot, is_underflow || slot.span->watched);
    unprotect_range(access, access.is_write);
    if (dh_guard_range(slot).end)
        dh_guard_reprotect_after_call((uint64_t)slot.start, call);
}

DH_COLD void dh_report_bad_copy(struct dh_access first, struct dh_access second, bool may_overlap,
                                struct dh_call call)
{
    bool reported = false;
    struct dh_slot_ref slot;
    dh_report_bad_access(first, &reported, call);
    dh_report_bad_access(second, &reported, call);
    if (reported || may_overlap || !dh_ranges_overlap(first, second) || !dh_locate(first.start, &slot) ||
        !dh_is_in_use(*slot.meta))
        return;
    dh_report_bad_call((struct dh_error){.kind = DH_OVERLAP,
                                         .address = (uint64_t)first.start,
                                         .length = second.length,
                                         .other = (uint64_t)second.start - dh_slot_extent(slot).data},
                       slot, call);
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
    size_t accessible = dh_accessible_size_for_kernel(string);
    struct dh_access access = accessible == SIZE_MAX || limit <= accessible / unit
                                  ? DH_SCANS(string, 0)
                                  : dh_string_access(string, unit, limit);
    if (DH_UNLIKELY(access.length > accessible))
        dh_report_bad_access(access, reported, call);
}
