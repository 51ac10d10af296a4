#include "runtime/heap/placement.h"

#include "runtime/heap/protection.h"
#include "runtime/heap/slabs.h"
#include "runtime/os/process.h"

#include <fcntl.h>
#include <unistd.h>

/* With mprotect, each live guarded block costs two mappings. MADV_GUARD_INSTALL (Linux 6.13) costs none, but
 * gcore skips a mapping that has such a page. So it is used only beyond this many blocks. */
enum { MPROTECT_BLOCKS_MAX = 4096, DEFAULT_MAPPING_LIMIT = 65530 };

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

/* A quarter of the kernel's limit is left to the program. The limit is read only once many mappings are
 * used. */
static bool has_mappings_left(void)
{
    static long limit;
    int saved = errno;
    if (!limit && mappings_used >= MPROTECT_BLOCKS_MAX)
        limit = mapping_limit() / 4 * 3;
    errno = saved;
    return !limit || mappings_used < limit;
}

static long mappings_for(const struct dh_rt_span *span)
{
    return (span->desc.slot_count == 1) + (span->uses_madv_guard ? 0 : 2);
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
    bool prefers_madv_guard =
        dh_settings.guard_method == DH_GUARD_AUTO && dh_live_guarded >= MPROTECT_BLOCKS_MAX;
    if (!dh_guard_prepare(*slot, prefers_madv_guard, has_mappings_left())) {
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

/* The guard page of each live block becomes part of its right redzone. The freed blocks have no fill to
 * verify, so they count as having left the quarantine. */
static void expire(struct dh_rt_span *slab)
{
    if (!dh_guard_remove(slab))
        return;
    for (size_t i = 0; i < slab->desc.slot_count; i++) {
        struct dh_slot_meta *meta = (struct dh_slot_meta *)slab->desc.metadata + i;
        if (meta->state == DH_QUARANTINED)
            meta->state = DH_RELEASED;
        if (!dh_is_in_use(*meta) && meta->state != DH_DELAYED)
            continue;
        memset((char *)slab->desc.base + (i + 1) * slab->desc.slot_size - DH_PAGE, DH_FILL_GUARD, DH_PAGE);
        dh_live_guarded--;
        mappings_used -= mappings_for(slab);
    }
    dh_slab_make_ordinary(slab);
}

void dh_expire_guarded_slabs(void)
{
    enum { FORK_COST_MAX = 1024 };
    for (struct dh_rt_span *span = (struct dh_rt_span *)dh_heap_descriptor.spans; span;
         span = (struct dh_rt_span *)span->desc.next) {
        if (span->desc.kind != DH_SPAN_GUARDED || span->desc.slot_count == 1)
            continue;
        for (size_t i = 0; i < span->desc.slot_count; i++)
            span->fork_cost += dh_is_listed(((const struct dh_slot_meta *)span->desc.metadata)[i]);
        if (span->fork_cost > FORK_COST_MAX)
            expire(span);
    }
}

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
    uint64_t data = (uint64_t)slot->start + data_offset;
    return (char *)((data + args->offset) & ~(args->alignment - 1)) - args->offset;
}
