#include "runtime/heap/guard_pages.h"

#include "runtime/heap/slabs.h"
#include "runtime/os/pages.h"
#include "runtime/os/process.h"

#include <fcntl.h>
#include <sys/mman.h>

#ifndef MADV_GUARD_INSTALL
#define MADV_GUARD_INSTALL 102
#define MADV_GUARD_REMOVE 103
#endif

enum { DEFAULT_MAPPING_LIMIT = 65530, APART_FENCES_MAX = 4096 };

/* Guard regions (Linux 6.13) cost no mappings; mprotect costs two for each block. */
static bool uses_regions;
static long mappings_left;

static long mapping_limit(void)
{
    char text[24] = "";
    int file = open("/proc/sys/vm/max_map_count", O_RDONLY | O_CLOEXEC);
    bool known = file >= 0 && read(file, text, sizeof text - 1) > 0;
    if (file >= 0)
        close(file);
    return known ? strtol(text, NULL, 10) : DEFAULT_MAPPING_LIMIT;
}

static void prepare(void)
{
    static bool prepared;
    if (prepared)
        return;
    prepared = true;
    int saved = errno;
    char *probe = dh_table_map(2 * DH_PAGE);
    uses_regions = probe && dh_settings.guard_method == DH_GUARD_AUTO &&
                   dh_advise((void *)dh_round_up((uint64_t)probe, DH_PAGE), DH_PAGE, MADV_GUARD_INSTALL);
    if (probe)
        dh_table_unmap(probe);
    mappings_left = mapping_limit() / 4 * 3; /* the rest is the program's */
    errno = saved;
}

static bool close_pages(char *start, size_t length)
{
    if (uses_regions)
        return dh_advise(start, length, MADV_GUARD_INSTALL);
    return dh_protect(start, length, PROT_NONE) && dh_advise(start, length, MADV_DONTNEED);
}

static bool open_pages(char *start, size_t length)
{
    return uses_regions ? dh_advise(start, length, MADV_GUARD_REMOVE)
                        : dh_protect(start, length, PROT_READ | PROT_WRITE);
}

/* gcore gives up on a mapping at the first page that it cannot read. While mappings are plentiful, each fence
 * is made one of its own, which gcore skips. */
static void set_apart(char *fence)
{
    static int count;
    if (uses_regions && count < APART_FENCES_MAX && dh_advise(fence, DH_PAGE, MADV_DONTDUMP)) {
        count++;
        mappings_left -= 2;
    }
}

static long mappings_for(const struct dh_span *span)
{
    return (span->slot_count == 1) + (uses_regions ? 0 : 2);
}

char *dh_fence_take(const struct dh_request *request, struct dh_place *place)
{
    prepare();
    size_t open_length =
        dh_round_up(DH_HEADER_SIZE + dh_round_up(request->size, DH_ALIGNMENT) + request->alignment -
                        (request->offset || request->alignment < DH_ALIGNMENT ? 0 : DH_ALIGNMENT),
                    DH_PAGE);
    size_t slot_size = open_length + DH_PAGE;
    if (mappings_left <= 0 && (!uses_regions || open_length > DH_PAGE))
        return NULL;
    if (open_length == DH_PAGE
            ? !dh_slab_take(DH_FENCED_CLASS, place)
            : !dh_single_slot(dh_span_create_mapped(slot_size, 0), DH_SPAN_FENCED, slot_size, place))
        return NULL;
    char *fence = place->slot + open_length;
    if ((place->record->state != DH_UNUSED && !open_pages(place->slot, open_length)) ||
        !close_pages(fence, DH_PAGE)) {
        dh_slot_return(place->span, place->record);
        return NULL;
    }
    if (place->record->state == DH_UNUSED)
        set_apart(fence);
    mappings_left -= mappings_for(&place->span->shared);
    uint64_t aligned = ((uint64_t)fence - request->size + request->offset) & ~(request->alignment - 1);
    return (char *)aligned - request->offset;
}

void dh_fence_freed(struct dh_place place, uint32_t stack)
{
    const struct dh_span *span = &place.span->shared;
    ((uint32_t *)span->freed_stacks)[place.record - (struct dh_record *)span->records] = stack;
    close_pages(place.slot, span->slot_size - DH_PAGE);
    mappings_left += mappings_for(span);
}

bool dh_fence_holds(uint64_t address)
{
    struct dh_place place;
    if (!dh_locate((void *)address, &place) || place.span->shared.kind != DH_SPAN_FENCED ||
        place.record->state == DH_UNUSED)
        return false;
    uint64_t fence = (uint64_t)place.slot + place.span->shared.slot_size - DH_PAGE;
    /* Otherwise the program has protected a page of its own block. */
    return address < fence + DH_PAGE && (address >= fence || dh_is_freed(*place.record));
}

bool dh_fence_open(uint64_t address)
{
    struct dh_place place;
    char *page = (char *)(address - address % DH_PAGE);
    if (!dh_locate(page, &place) || !open_pages(page, DH_PAGE))
        return false;
    bool is_past_end = page == place.slot + place.span->shared.slot_size - DH_PAGE;
    memset(page, is_past_end ? DH_FILL_GUARD : DH_FILL_FREED, DH_PAGE);
    return true;
}
