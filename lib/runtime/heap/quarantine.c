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

static struct dh_queue *const wards[DH_WARD_COUNT] = {&dh_main_lane.quarantine, &(struct dh_queue){0},
                                                      &(struct dh_queue){0}, &(struct dh_queue){0}};

void dh_quarantine_init(void)
{
    struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
    getrlimit(RLIMIT_AS, &limit);
    uint64_t spare_addresses = limit.rlim_cur / 32;
    uint64_t for_fences = dh_settings.guard_pages.mode == DH_GUARD_SAMPLE ? 32 << 20 : 128 << 20;
    wards[DH_WARD_SMALL]->budget = wards[DH_WARD_LARGE]->budget = dh_settings.quarantine;
    wards[DH_WARD_PROTECTED]->budget = dh_max(dh_settings.quarantine, dh_min(for_fences, spare_addresses));
    wards[DH_WARD_REMEMBERED]->budget = dh_min(UINT64_C(4) << 30, spare_addresses);
}

bool dh_queue_grow(struct dh_queue *queue)
{
    size_t capacity = queue->patients ? 2 * (queue->mask + 1) : FIRST_CAPACITY;
    struct dh_patient *patients = queue->budget ? dh_table_map(capacity * sizeof *patients) : NULL;
    if (!patients)
        return false;
    if (queue->patients) {
        for (size_t i = 0; i < queue->count; i++)
            patients[i] = queue->patients[(queue->oldest + i) & queue->mask];
        dh_table_unmap(queue->patients);
    }
    queue->patients = patients;
    queue->mask = capacity - 1;
    queue->oldest = 0;
    return true;
}

bool dh_quarantine_init_lane(struct dh_lane *lane)
{
    struct dh_queue *queue = &lane->quarantine;
    queue->budget = dh_min(dh_settings.quarantine, LANE_BUDGET_MAX);
    while (queue->budget && queue->mask <= queue->budget / DH_OVERHEAD + 2)
        if (!dh_queue_grow(queue))
            return false;
    return true;
}

static enum dh_ward ward_of(struct dh_slot_ref place)
{
    const struct dh_span *span = &place.span->shared;
    if (place.record->hollow || (span->kind == DH_SPAN_FENCED && span->slot_size > PROTECTED_SLOT_MAX))
        return DH_WARD_REMEMBERED;
    if (place.span->watched || span->kind == DH_SPAN_FENCED)
        return DH_WARD_PROTECTED;
    return span->kind == DH_SPAN_SLAB && span->slot_size <= DH_PAGE ? DH_WARD_SMALL : DH_WARD_LARGE;
}

static void release(struct dh_slot_ref place)
{
    if (!place.record->hollow || dh_fill_hollow(place))
        dh_slot_release(place);
}

/* Its pages have to be faulted in again later, so a program that frees large blocks without end has only some
 * of them remembered. */
static bool is_worth_remembering(void)
{
    static uint64_t candidates;
    return ++candidates <= REMEMBERED_FOR_FREE || candidates % LATER_ONE_IN == 0;
}

/* Returns false if the oldest block is damaged, and stays. */
static bool discharge_oldest(struct dh_queue *queue, bool may_remember)
{
    struct dh_patient patient = queue->patients[queue->oldest];
    struct dh_slot_ref place = patient.place;
    struct dh_extent extent = dh_place_extent(place);
    if (place.span->shared.kind != DH_SPAN_FENCED &&
        !dh_block_is_sound((const uint8_t *)extent.data, extent, *place.record))
        return false;
    dh_queue_pop(queue);
    bool stays = may_remember && extent.size >= 2 * DH_PAGE && is_worth_remembering() &&
                 dh_hollow_out(place) && dh_queue_push(wards[DH_WARD_REMEMBERED], patient);
    if (!stays)
        release(place);
    return true;
}

static bool is_overfull(enum dh_ward ward)
{
    const struct dh_queue *queue = wards[ward];
    return queue->count > 1 &&
           (queue->bytes > queue->budget || (ward == DH_WARD_REMEMBERED && queue->count > REMEMBERED_MAX));
}

const void *dh_quarantine_add(struct dh_slot_ref place)
{
    if (!dh_queue_push(wards[ward_of(place)], (struct dh_patient){place, dh_tls.id}))
        release(place);
    for (enum dh_ward ward = 0; ward < DH_WARD_COUNT; ward++)
        while (is_overfull(ward))
            if (!discharge_oldest(wards[ward], ward == DH_WARD_LARGE))
                return wards[ward]->patients[wards[ward]->oldest].place.slot;
    return NULL;
}

/* The wards, and then the queues of the other lanes. NULL past the last. */
static struct dh_queue *queue_at(size_t index)
{
    struct dh_lane *lane = index < DH_WARD_COUNT ? NULL : dh_lane_at(index - DH_WARD_COUNT + 1);
    return index < DH_WARD_COUNT ? wards[index] : lane ? &lane->quarantine : NULL;
}

void dh_quarantine_drain(void)
{
    for (size_t i = 0; queue_at(i); i++)
        while (queue_at(i)->count && discharge_oldest(queue_at(i), false))
            continue;
}

static uint32_t thread_in(const struct dh_queue *queue, struct dh_slot_ref place)
{
    for (size_t i = queue->count; i--;)
        if (queue->patients[(queue->oldest + i) & queue->mask].place.record == place.record)
            return queue->patients[(queue->oldest + i) & queue->mask].thread;
    return 0;
}

uint32_t dh_freeing_thread(uint64_t data)
{
    struct dh_slot_ref place;
    if (!dh_locate((void *)data, &place) || place.record->state != DH_QUARANTINED)
        return 0;
    uint32_t thread = place.span->lane ? thread_in(&dh_lane_of(place.span)->quarantine, place) : 0;
    return thread ? thread : thread_in(wards[ward_of(place)], place);
}
