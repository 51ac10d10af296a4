#include "runtime/heap/lanes.h"

#include "runtime/heap/blocks.h"
#include "runtime/heap/list.h"
#include "runtime/heap/quarantine.h"
#include "runtime/os/pages.h"

static dh_header *make_marker(void)
{
    struct dh_order order = {.request = {.alignment = DH_ALIGNMENT, .use = _IGNORE_BLOCK}};
    struct dh_slot_ref place;
    dh_tls.private_depth++;
    char *data = dh_block_make(&order, &place);
    dh_tls.private_depth--;
    return data ? dh_header_of(data) : NULL;
}

/* Its stretch goes in front, since what the thread has made so far is older. */
static struct dh_lane *create_lane(void)
{
    struct dh_lane *lane = dh_table_map(sizeof *lane);
    if (!lane || !dh_quarantine_init_lane(lane) || !(lane->front = make_marker()) ||
        !(lane->back = make_marker()))
        return NULL;
    dh_link(NULL, lane->back);
    dh_link(NULL, lane->front);
    lane->shared.busy = dh_thread_id();
    dh_heap_descriptor.lanes[dh_heap_descriptor.lane_count] = (uint64_t)lane;
    DH_IN_ORDER();
    dh_heap_descriptor.lane_count++;
    return lane;
}

/* A thread that gets the control block of one that has ended gets its lane too. */
void dh_join_lane(void)
{
    static void *thread_of[DH_MAX_LANES];
    size_t index = 0;
    while (index < dh_heap_descriptor.lane_count && thread_of[index] != __builtin_thread_pointer())
        index++;
    if (index == DH_MAX_LANES)
        index = dh_thread_id() % DH_MAX_LANES;
    else
        thread_of[index] = __builtin_thread_pointer();
    dh_tls.lane = index < dh_heap_descriptor.lane_count ? dh_lane_at(index + 1) : create_lane();
}
