#include "runtime/heap/quarantine.h"

#include "runtime/os/pages.h"
#include "runtime/os/process.h"

/* Protected blocks cost address space but hardly any memory. */
enum { FIRST_CAPACITY = 1024, PROTECTED_BUDGET_MIN = 128 << 20 };

struct dh_queue dh_queues[DH_WARD_COUNT];

void dh_quarantine_init(void)
{
    dh_queues[DH_WARD_SMALL].budget = dh_queues[DH_WARD_LARGE].budget = dh_settings.quarantine;
    dh_queues[DH_WARD_PROTECTED].budget = dh_max(dh_settings.quarantine, PROTECTED_BUDGET_MIN);
}

bool dh_queue_grow(struct dh_queue *queue)
{
    size_t capacity = queue->places ? 2 * (queue->mask + 1) : FIRST_CAPACITY;
    struct dh_place *places = queue->budget ? dh_table_map(capacity * sizeof *places) : NULL;
    if (!places)
        return false;
    if (queue->places) {
        for (size_t i = 0; i < queue->count; i++)
            places[i] = queue->places[(queue->oldest + i) & queue->mask];
        dh_table_unmap(queue->places);
    }
    queue->places = places;
    queue->mask = capacity - 1;
    queue->oldest = 0;
    return true;
}

void dh_quarantine_drain(void)
{
    for (struct dh_queue *queue = dh_queues; queue < dh_queues + DH_WARD_COUNT; queue++)
        while (queue->count && dh_queue_release_oldest(queue, false))
            continue;
}
