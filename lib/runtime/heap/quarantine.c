#include "runtime/heap/quarantine.h"

#include "runtime/heap/protection.h"
#include "runtime/os/pages.h"

#include <sys/resource.h>

enum {
    FIRST_CAPACITY = 256,
    THREAD_HEAP_BUDGET_MAX = 256 << 20,
    PROTECTED_SLOT_MAX = 64 << 10,
    DECOMMITTED_MAX = 512,
    ALWAYS_DECOMMIT_FIRST = 1024,
    THEN_ONE_IN = 32
};

static struct dh_queue *const queues[DH_QUARANTINE_KINDS] = {&dh_main_heap.quarantine, &(struct dh_queue){0},
                                                             &(struct dh_queue){0}, &(struct dh_queue){0}};

void dh_quarantine_init(void)
{
    struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
    getrlimit(RLIMIT_AS, &limit);
    uint64_t spare_addresses = limit.rlim_cur / 32;
    uint64_t for_guarded = dh_settings.guard_pages.mode == DH_GUARD_SAMPLE ? 32 << 20 : 128 << 20;
    queues[DH_QUARANTINE_SMALL]->budget = queues[DH_QUARANTINE_LARGE]->budget = dh_settings.quarantine;
    queues[DH_QUARANTINE_PROTECTED]->budget =
        dh_max(dh_settings.quarantine, dh_min(for_guarded, spare_addresses));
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

bool dh_quarantine_init_thread_heap(struct dh_thread_heap *heap)
{
    struct dh_queue *queue = &heap->quarantine;
    queue->budget = dh_min(dh_settings.quarantine, THREAD_HEAP_BUDGET_MAX);
    while (queue->budget && queue->mask <= queue->budget / DH_OVERHEAD + 2)
        if (!dh_queue_grow(queue))
            return false;
    return true;
}

static enum dh_quarantine_kind queue_for(struct dh_slot_ref slot)
{
    const struct dh_span *span = &slot.span->desc;
    if (slot.meta->decommitted || (span->kind == DH_SPAN_GUARDED && span->slot_size > PROTECTED_SLOT_MAX))
        return DH_QUARANTINE_DECOMMITTED;
    if (slot.span->watched || span->kind == DH_SPAN_GUARDED)
        return DH_QUARANTINE_PROTECTED;
    return span->kind == DH_SPAN_SLAB && span->slot_size <= DH_PAGE ? DH_QUARANTINE_SMALL
                                                                    : DH_QUARANTINE_LARGE;
}

static void release(struct dh_slot_ref slot)
{
    if (!slot.meta->decommitted || dh_recommit(slot))
        dh_slot_recycle(slot);
}

/* Decommitted pages must be faulted in again later. To bound that cost, a program that frees very many large
 * blocks has only some of them kept. */
static bool should_keep_decommitted(void)
{
    static uint64_t candidates;
    return ++candidates <= ALWAYS_DECOMMIT_FIRST || candidates % THEN_ONE_IN == 0;
}

/* Verifies the oldest block and removes it. Returns false, and leaves it in the queue, if it is damaged. */
static bool evict_oldest(struct dh_queue *queue, bool may_decommit)
{
    struct dh_quarantine_entry entry = queue->entries[queue->oldest];
    struct dh_slot_ref slot = entry.slot;
    struct dh_extent extent = dh_slot_extent(slot);
    /* The contents of a guarded block are gone, even if its slab has since expired. */
    if (slot.span->desc.kind != DH_SPAN_GUARDED && slot.meta->state == DH_QUARANTINED &&
        !dh_block_is_intact((const uint8_t *)extent.data, extent, *slot.meta))
        return false;
    dh_queue_pop(queue);
    bool stays = may_decommit && extent.size >= 2 * DH_PAGE && should_keep_decommitted() &&
                 dh_decommit(slot) && dh_queue_push(queues[DH_QUARANTINE_DECOMMITTED], entry);
    if (!stays)
        release(slot);
    return true;
}

static bool is_over_budget(enum dh_quarantine_kind kind)
{
    const struct dh_queue *queue = queues[kind];
    return queue->count > 1 && (queue->bytes > queue->budget ||
                                (kind == DH_QUARANTINE_DECOMMITTED && queue->count > DECOMMITTED_MAX));
}

const void *dh_quarantine_add(struct dh_slot_ref slot)
{
    if (!dh_queue_push(queues[queue_for(slot)], (struct dh_quarantine_entry){slot, dh_tls.id}))
        release(slot);
    for (enum dh_quarantine_kind kind = 0; kind < DH_QUARANTINE_KINDS; kind++)
        while (is_over_budget(kind))
            if (!evict_oldest(queues[kind], kind == DH_QUARANTINE_LARGE))
                return queues[kind]->entries[queues[kind]->oldest].slot.start;
    return NULL;
}

/* The four main queues, then those of the thread heaps. NULL past the last. */
static struct dh_queue *queue_at(size_t index)
{
    struct dh_thread_heap *heap =
        index < DH_QUARANTINE_KINDS ? NULL : dh_thread_heap_at(index - DH_QUARANTINE_KINDS + 1);
    return index < DH_QUARANTINE_KINDS ? queues[index] : heap ? &heap->quarantine : NULL;
}

void dh_quarantine_drain(void)
{
    for (size_t i = 0; queue_at(i); i++)
        while (queue_at(i)->count && evict_oldest(queue_at(i), false))
            continue;
}

static uint32_t thread_in(const struct dh_queue *queue, struct dh_slot_ref slot)
{
    for (size_t i = queue->count; i--;)
        if (queue->entries[(queue->oldest + i) & queue->mask].slot.meta == slot.meta)
            return queue->entries[(queue->oldest + i) & queue->mask].thread;
    return 0;
}

uint32_t dh_freeing_thread(uint64_t data)
{
    struct dh_slot_ref slot;
    if (!dh_locate((void *)data, &slot) || slot.meta->state != DH_QUARANTINED)
        return 0;
    uint32_t thread = slot.span->thread_heap ? thread_in(&dh_thread_heap_of(slot.span)->quarantine, slot) : 0;
    return thread ? thread : thread_in(queues[queue_for(slot)], slot);
}
