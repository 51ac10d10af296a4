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
enum { MPROTECT_BLOCKS_MAX = 4096, DEFAULT_MAPPING_LIMIT = 65530, UNDUMPED_MIN = 64 << 10 };

size_t dh_live_guarded;
static long mappings_used;

static long mapping_limit(void)
{
    char text[24] = "";
    int fd = open("/proc/sys/vm/max_map_count", O_RDONLY | O_CLOEXEC);
    bool known = fd >= 0 && read(fd, text, sizeof text - 1) > 0;
    if (fd >= 0)
        close(fd);
    return known ? strtol(text, NULL, 10) : DEFAULT_MAPPING_LIMIT;
}

/* The last quarter is the program's. Few fences fit any usual limit, which spares most runs the look at it.
 */
static bool has_mappings_left(void)
{
    static long limit;
    int saved = errno;
    if (!limit && mappings_used >= MPROTECT_BLOCKS_MAX)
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
static bool prepare_slot(struct dh_slot_ref slot)
{
    struct dh_rt_span *span = slot.span;
    uint64_t end = (uint64_t)slot.start + span->desc.slot_size;
    struct dh_addr_range guard_page = {end - DH_PAGE, end};
    if (!span->is_protected) {
        span->uses_madv_guard = dh_settings.guard_method == DH_GUARD_AUTO &&
                                dh_live_guarded >= MPROTECT_BLOCKS_MAX &&
                                dh_advise((void *)guard_page.start, DH_PAGE, MADV_GUARD_INSTALL);
        span->is_protected = protect_pages(
            span, span->desc.slot_count == 1
                      ? guard_page
                      : (struct dh_addr_range){span->desc.base, span->desc.base + span->length});
    }
    return span->is_protected && (!mappings_for(span) || has_mappings_left()) &&
           (span->desc.slot_count == 1 ||
            unprotect_pages(span, (struct dh_addr_range){(uint64_t)slot.start, guard_page.start}));
}

char *dh_guarded_alloc(const struct dh_alloc_args *args, struct dh_slot_ref *slot)
{
    size_t accessible_length =
        dh_round_up(dh_alignment_word_size(args) + DH_HEADER_SIZE + dh_round_up(args->size, DH_ALIGNMENT) +
                        args->alignment - (args->offset || args->alignment < DH_ALIGNMENT ? 0 : DH_ALIGNMENT),
                    DH_PAGE);
    size_t slot_size = accessible_length + DH_PAGE;
    if (accessible_length == DH_PAGE
            ? !dh_slab_alloc(&dh_main_heap, DH_GUARDED_CLASS, slot)
            : !has_mappings_left() || !dh_single_slot(dh_span_create_mapped(slot_size, 0, false),
                                                      DH_SPAN_GUARDED, slot_size, slot))
        return NULL;
    if (!prepare_slot(*slot)) {
        dh_slab_free(slot->span, slot->meta);
        return NULL;
    }
    dh_live_guarded++;
    dh_heap_descriptor.guarded_blocks++;
    mappings_used += mappings_for(slot->span);
    uint64_t guard_page = (uint64_t)slot->start + accessible_length;
    return (char *)((guard_page - args->size + args->offset) & ~(args->alignment - 1)) - args->offset;
}

void dh_guarded_free(struct dh_slot_ref slot, uint32_t stack)
{
    const struct dh_span *span = &slot.span->desc;
    ((uint32_t *)span->freed_stacks)[slot.meta - (struct dh_slot_meta *)span->metadata] = stack;
    dh_guard_protect(slot);
    dh_live_guarded--;
    mappings_used -= mappings_for(slot.span);
}

/* What lies beyond the rear guard in a tract is often resident, from an earlier block or as part of a huge
 * page. */
static void release_headroom(struct dh_slot_ref slot)
{
    struct dh_extent extent = dh_slot_extent(slot);
    uint64_t start = extent.data + extent.size + extent.right_redzone;
    uint64_t end = (uint64_t)slot.start + slot.span->desc.slot_size;
    if (slot.span->segment && start < end)
        dh_advise((void *)start, end - start, MADV_DONTNEED);
}

bool dh_decommit(struct dh_slot_ref slot)
{
    struct dh_addr_range inner = dh_inner_pages(dh_slot_extent(slot));
    if (inner.end - inner.start < 2 * DH_PAGE)
        return false;
    slot.meta->decommitted = true;
    DH_COMPILER_BARRIER();
    slot.meta->decommitted = protect_pages(slot.span, inner);
    release_headroom(slot);
    return slot.meta->decommitted;
}

bool dh_recommit(struct dh_slot_ref slot)
{
    return !slot.span->segment || !dh_process.handlers_installed ||
           unprotect_pages(slot.span, dh_guard_range(slot));
}

struct dh_addr_range dh_guard_range(struct dh_slot_ref slot)
{
    struct dh_slot_meta meta = *slot.meta;
    uint64_t end = (uint64_t)slot.start + slot.span->desc.slot_size;
    if (slot.span->desc.kind == DH_SPAN_GUARDED)
        return (struct dh_addr_range){
            dh_is_in_use(meta) || meta.state == DH_DELAYED ? end - DH_PAGE : (uint64_t)slot.start, end};
    return meta.decommitted && meta.state == DH_QUARANTINED ? dh_inner_pages(dh_slot_extent(slot))
                                                            : (struct dh_addr_range){0};
}

bool dh_is_guard_address(uint64_t address)
{
    struct dh_slot_ref slot;
    struct dh_addr_range closed =
        dh_locate((void *)address, &slot) ? dh_guard_range(slot) : (struct dh_addr_range){0};
    return address >= closed.start && address < closed.end;
}

/* Closing has zeroed them. After a few guard bytes they stay so, which ends a string there. */
static void restore_fill(struct dh_slot_ref slot, struct dh_addr_range pages)
{
    enum { GUARD_BYTES = 64 };
    uint64_t guard_page = slot.span->desc.kind == DH_SPAN_GUARDED ? pages.end - DH_PAGE : pages.end;
    if (*(const uint64_t *)pages.start)
        return;
    memset((void *)pages.start, DH_FILL_FREED, dh_filled_length(guard_page - pages.start));
    if (guard_page != pages.end)
        memset((void *)guard_page, DH_FILL_GUARD, GUARD_BYTES);
}

bool dh_guard_unprotect(struct dh_slot_ref slot, bool for_writing)
{
    struct dh_addr_range pages = dh_guard_range(slot);
    if (pages.start == pages.end || !unprotect_pages(slot.span, pages))
        return false;
    restore_fill(slot, pages);
    return for_writing || !dh_process.handlers_installed ||
           dh_protect((void *)pages.start, pages.end - pages.start, PROT_READ);
}

void dh_guard_protect(struct dh_slot_ref slot)
{
    struct dh_addr_range pages = dh_guard_range(slot);
    if (pages.start != pages.end)
        protect_pages(slot.span, pages);
}
