#include "runtime/heap/quarantine.h"

#include "runtime/heap/guard_pages.h"
#include "runtime/os/pages.h"
#include "runtime/os/process.h"

#include <sys/resource.h>

enum {
    FIRST_CAPACITY = 256,
    LANE_BUDGET_MAX = 256 << 20,
    PROTECTED_SLOT_MAX = 64 << 10,
    REMEMBERED_MAX = 512,
    REMEMBERED_FOR_FREE = 1024,
    LATER_ONE_IN = 32
};

static struct dh_queue *const queues[DH_QUARANTINE_KINDS] = {&dh_main_heap.quarantine, &(struct dh_queue){0},
                                                             &(struct dh_queue){0}, &(struct dh_queue){0}};

void dh_quarantine_init(void)
{
    struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
    getrlimit(RLIMIT_AS, &limit);
    uint64_t spare_addresses = limit.rlim_cur / 32;
    uint64_t for_fences = dh_settings.guard_pages.mode == DH_GUARD_SAMPLE ? 32 << 20 : 128 << 20;
    queues[DH_QUARANTINE_SMALL]->budget = queues[DH_QUARANTINE_LARGE]->budget = dh_settings.quarantine;
    queues[DH_QUARANTINE_PROTECTED]->budget =
        dh_max(dh_settings.quarantine, dh_min(for_fences, spare_addresses));
    queues[DH_QUARANTINE_DECOMMITTED]->budget = dh_min(UINT64_C(4) << 30, spare_addresses);
}

bool dh_queue_grow(struct dh_queue *queue)
{
    size_t capacity = queue->entries ? 2 * (queue->mask + 1) : FIRST_CAPACITY;
    struct dh_quarantine_entry *entries = queue->budget ? dh_internal_mmap(capacity * sizeof *entries) : NULL;
    if (!entries)
        return false;
    if (queue->entries) {
        for (size_t i = 0; i < queue->count; i++)
            entries[i] = queue->entries[(queue->oldest + i) & queue->mask];
        dh_internal_munmap(queue->entries);
    }
    queue->entries = entries;
    queue->mask = capacity - 1;
    queue->oldest = 0;
    return true;
}

bool dh_quarantine_init_thread_heap(struct dh_thread_heap *thread_heap)
{
    struct dh_queue *queue = &thread_heap->quarantine;
    queue->budget = dh_min(dh_settings.quarantine, LANE_BUDGET_MAX);
    while (queue->budget && queue->mask <= queue->budget / DH_OVERHEAD + 2)
        if (!dh_queue_grow(queue))
            return false;
    return true;
}

static enum dh_quarantine_kind queue_for(struct dh_slot_ref place)
{
    const struct dh_span *span = &place.span->desc;
    if (place.record->decommitted || (span->kind == DH_SPAN_GUARDED && span->slot_size > PROTECTED_SLOT_MAX))
        return DH_QUARANTINE_DECOMMITTED;
    if (place.span->watched || span->kind == DH_SPAN_GUARDED)
        return DH_QUARANTINE_PROTECTED;
    return span->kind == DH_SPAN_SLAB && span->slot_size <= DH_PAGE ? DH_QUARANTINE_SMALL
                                                                    : DH_QUARANTINE_LARGE;
}

static void release(struct dh_slot_ref place)
{
    if (!place.record->decommitted || dh_recommit(place))
        dh_slot_recycle(place);
}

/* Its pages have to be faulted in again later, so a program that frees large blocks without end has only some
 * of them remembered. */
static bool should_keep_decommitted(void)
{
    static uint64_t candidates;
    return ++candidates <= REMEMBERED_FOR_FREE || candidates % LATER_ONE_IN == 0;
}

/* Returns false if the oldest block is damaged, and stays. */
static bool evict_oldest(struct dh_queue *queue, bool may_remember)
{
    struct dh_quarantine_entry entry = queue->entries[queue->oldest];
    struct dh_slot_ref place = entry.place;
    struct dh_extent extent = dh_place_extent(place);
    if (place.span->desc.kind != DH_SPAN_GUARDED &&
        !dh_block_is_intact((const uint8_t *)extent.data, extent, *place.record))
        return false;
    dh_queue_pop(queue);
    bool stays = may_remember && extent.size >= 2 * DH_PAGE && should_keep_decommitted() &&
                 dh_decommit(place) && dh_queue_push(queues[DH_QUARANTINE_DECOMMITTED], entry);
    if (!stays)
        release(place);
    return true;
}

static bool is_overfull(enum dh_quarantine_kind kind)
{
    const struct dh_queue *queue = queues[kind];
    return queue->count > 1 && (queue->bytes > queue->budget ||
                                (kind == DH_QUARANTINE_DECOMMITTED && queue->count > REMEMBERED_MAX));
}

const void *dh_quarantine_add(struct dh_slot_ref place)
{
    if (!dh_queue_push(queues[queue_for(place)], (struct dh_quarantine_entry){place, dh_tls.id}))
        release(place);
    for (enum dh_quarantine_kind kind = 0; kind < DH_QUARANTINE_KINDS; kind++)
        while (is_overfull(kind))
            if (!evict_oldest(queues[kind], kind == DH_QUARANTINE_LARGE))
                return queues[kind]->entries[queues[kind]->oldest].place.slot;
    return NULL;
}

/* The wards, and then the queues of the other lanes. NULL past the last. */
static struct dh_queue *queue_at(size_t index)
{
    struct dh_thread_heap *thread_heap =
        index < DH_QUARANTINE_KINDS ? NULL : dh_thread_heap_at(index - DH_QUARANTINE_KINDS + 1);
    return index < DH_QUARANTINE_KINDS ? queues[index] : thread_heap ? &thread_heap->quarantine : NULL;
}

void dh_quarantine_drain(void)
{
    for (size_t i = 0; queue_at(i); i++)
        while (queue_at(i)->count && evict_oldest(queue_at(i), false))
            continue;
}

static uint32_t thread_in(const struct dh_queue *queue, struct dh_slot_ref place)
{
    for (size_t i = queue->count; i--;)
        if (queue->entries[(queue->oldest + i) & queue->mask].place.record == place.record)
            return queue->entries[(queue->oldest + i) & queue->mask].thread;
    return 0;
}

uint32_t dh_freeing_thread(uint64_t data)
{
    struct dh_slot_ref place;
    if (!dh_locate((void *)data, &place) || place.record->state != DH_QUARANTINED)
        return 0;
    uint32_t thread =
        place.span->thread_heap ? thread_in(&dh_thread_heap_of(place.span)->quarantine, place) : 0;
    return thread ? thread : thread_in(queues[queue_for(place)], place);
}
