#include "runtime/heap/guard_pages.h"

#include "runtime/heap/slabs.h"
#include "runtime/os/pages.h"
#include "runtime/os/process.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#ifndef MADV_GUARD_INSTALL
#define MADV_GUARD_INSTALL 102
#define MADV_GUARD_REMOVE 103
#endif

/* mprotect costs two mappings for each open slot. Guard regions (Linux 6.13) cost none, but gcore gives up on
 * a mapping that has one. So they serve only beyond this many blocks. */
enum { PROTECTED_FENCES_MAX = 4096, DEFAULT_MAPPING_LIMIT = 65530, UNDUMPED_MIN = 64 << 10 };

size_t dh_live_guarded;
static long mappings_used;

static long mapping_limit(void)
{
    char text[24] = "";
    int file = open("/proc/sys/vm/max_map_count", O_RDONLY | O_CLOEXEC);
    bool known = file >= 0 && read(file, text, sizeof text - 1) > 0;
    if (file >= 0)
        close(file);
    return known ? strtol(text, NULL, 10) : DEFAULT_MAPPING_LIMIT;
}

/* The last quarter is the program's. Few fences fit any usual limit, which spares most runs the look at it.
 */
static bool has_mappings_left(void)
{
    static long limit;
    int saved = errno;
    if (!limit && mappings_used >= PROTECTED_FENCES_MAX)
        limit = mapping_limit() / 4 * 3;
    errno = saved;
    return !limit || mappings_used < limit;
}

static bool protect_pages(const struct dh_rt_span *span, struct dh_addr_range pages)
{
    void *start = (void *)pages.start;
    size_t length = pages.end - pages.start;
    if (span->uses_madv_guard && dh_advise(start, length, MADV_GUARD_INSTALL))
        return true;
    /* Without our handler a late write would be a crash, where Microsoft's heap has none. */
    if (dh_process.handlers_installed && !dh_protect(start, length, PROT_NONE))
        return false;
    dh_advise(start, length, MADV_DONTNEED);
    if (length >= UNDUMPED_MIN && dh_process.handlers_installed && span->desc.slot_size >= length)
        dh_advise(start, length, MADV_DONTDUMP);
    return true;
}

static bool unprotect_pages(const struct dh_rt_span *span, struct dh_addr_range pages)
{
    void *start = (void *)pages.start;
    size_t length = pages.end - pages.start;
    if (span->uses_madv_guard)
        dh_advise(start, length, MADV_GUARD_REMOVE);
    if (length >= UNDUMPED_MIN)
        dh_advise(start, length, MADV_DODUMP);
    return dh_protect(start, length, PROT_READ | PROT_WRITE);
}

static long mappings_for(const struct dh_rt_span *span)
{
    return (span->desc.slot_count == 1) + (span->uses_madv_guard ? 0 : 2);
}

/* A slab is closed as a whole and then opened slot by slot. A single slot is open, and gets its fence. */
static bool prepare_slot(struct dh_slot_ref place)
{
    struct dh_rt_span *span = place.span;
    struct dh_addr_range slot = {(uint64_t)place.slot, (uint64_t)place.slot + span->desc.slot_size};
    struct dh_addr_range fence = {slot.end - DH_PAGE, slot.end};
    if (!span->is_protected) {
        span->uses_madv_guard = dh_settings.guard_method == DH_GUARD_AUTO &&
                                dh_live_guarded >= PROTECTED_FENCES_MAX &&
                                dh_advise((void *)fence.start, DH_PAGE, MADV_GUARD_INSTALL);
        span->is_protected = protect_pages(
            span, span->desc.slot_count == 1
                      ? fence
                      : (struct dh_addr_range){span->desc.base, span->desc.base + span->length});
    }
    return span->is_protected && (!mappings_for(span) || has_mappings_left()) &&
           (span->desc.slot_count == 1 ||
            unprotect_pages(span, (struct dh_addr_range){slot.start, fence.start}));
}

char *dh_guarded_alloc(const struct dh_alloc_args *request, struct dh_slot_ref *place)
{
    size_t open_length = dh_round_up(
        dh_alignment_note_size(request) + DH_HEADER_SIZE + dh_round_up(request->size, DH_ALIGNMENT) +
            request->alignment - (request->offset || request->alignment < DH_ALIGNMENT ? 0 : DH_ALIGNMENT),
        DH_PAGE);
    size_t slot_size = open_length + DH_PAGE;
    if (open_length == DH_PAGE
            ? !dh_slab_alloc(&dh_main_heap, DH_GUARDED_CLASS, place)
            : !has_mappings_left() || !dh_single_slot(dh_span_create_mapped(slot_size, 0, false),
                                                      DH_SPAN_GUARDED, slot_size, place))
        return NULL;
    if (!prepare_slot(*place)) {
        dh_slab_free(place->span, place->record);
        return NULL;
    }
    dh_live_guarded++;
    dh_heap_descriptor.guarded_blocks++;
    mappings_used += mappings_for(place->span);
    uint64_t fence = (uint64_t)place->slot + open_length;
    return (char *)((fence - request->size + request->offset) & ~(request->alignment - 1)) - request->offset;
}

void dh_guarded_free(struct dh_slot_ref place, uint32_t stack)
{
    const struct dh_span *span = &place.span->desc;
    ((uint32_t *)span->freed_stacks)[place.record - (struct dh_slot_meta *)span->records] = stack;
    dh_guard_protect(place);
    dh_live_guarded--;
    mappings_used -= mappings_for(place.span);
}

/* What lies beyond the rear guard in a tract is often resident, from an earlier block or as part of a huge
 * page. */
static void release_headroom(struct dh_slot_ref place)
{
    struct dh_extent extent = dh_place_extent(place);
    uint64_t start = extent.data + extent.size + extent.right_redzone;
    uint64_t end = (uint64_t)place.slot + place.span->desc.slot_size;
    if (place.span->segment && start < end)
        dh_advise((void *)start, end - start, MADV_DONTNEED);
}

bool dh_decommit(struct dh_slot_ref place)
{
    struct dh_addr_range inner = dh_inner_pages(dh_place_extent(place));
    if (inner.end - inner.start < 2 * DH_PAGE)
        return false;
    place.record->decommitted = true;
    DH_COMPILER_BARRIER();
    place.record->decommitted = protect_pages(place.span, inner);
    release_headroom(place);
    return place.record->decommitted;
}

bool dh_recommit(struct dh_slot_ref place)
{
    return !place.span->segment || !dh_process.handlers_installed ||
           unprotect_pages(place.span, dh_protected_range(place));
}

struct dh_addr_range dh_protected_range(struct dh_slot_ref place)
{
    struct dh_slot_meta record = *place.record;
    uint64_t end = (uint64_t)place.slot + place.span->desc.slot_size;
    if (place.span->desc.kind == DH_SPAN_GUARDED)
        return (struct dh_addr_range){
            dh_is_in_use(record) || record.state == DH_DELAYED ? end - DH_PAGE : (uint64_t)place.slot, end};
    return record.decommitted && record.state == DH_QUARANTINED ? dh_inner_pages(dh_place_extent(place))
                                                                : (struct dh_addr_range){0};
}

bool dh_is_guard_address(uint64_t address)
{
    struct dh_slot_ref place;
    struct dh_addr_range closed =
        dh_locate((void *)address, &place) ? dh_protected_range(place) : (struct dh_addr_range){0};
    return address >= closed.start && address < closed.end;
}

/* Closing has zeroed them. After a few guard bytes they stay so, which ends a string there. */
static void refill(struct dh_slot_ref place, struct dh_addr_range pages)
{
    enum { GUARD_BYTES = 64 };
    uint64_t fence = place.span->desc.kind == DH_SPAN_GUARDED ? pages.end - DH_PAGE : pages.end;
    if (*(const uint64_t *)pages.start)
        return;
    memset((void *)pages.start, DH_FILL_FREED, dh_filled_length(fence - pages.start));
    if (fence != pages.end)
        memset((void *)fence, DH_FILL_GUARD, GUARD_BYTES);
}

bool dh_guard_unprotect(struct dh_slot_ref place, bool for_writing)
{
    struct dh_addr_range pages = dh_protected_range(place);
    if (pages.start == pages.end || !unprotect_pages(place.span, pages))
        return false;
    refill(place, pages);
    return for_writing || !dh_process.handlers_installed ||
           dh_protect((void *)pages.start, pages.end - pages.start, PROT_READ);
}

void dh_guard_protect(struct dh_slot_ref place)
{
    struct dh_addr_range pages = dh_protected_range(place);
    if (pages.start != pages.end)
        protect_pages(place.span, pages);
}
