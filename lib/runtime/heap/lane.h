/* What a thread needs to make and free small blocks: slabs, a quarantine, counters and a stretch of the list.
 * Without the option `parallel` there is only the main lane, whose lock is the one lock. */
#ifndef DH_HEAP_LANE_H
#define DH_HEAP_LANE_H

#include "runtime/heap/lifetimes.h"
#include "runtime/heap/spans.h"

enum {
    DH_FINE_SLOT_MAX = 1024, /* up to here there is a class for every 16 bytes */
    DH_FINE_CLASSES = DH_FINE_SLOT_MAX / DH_ALIGNMENT + 1,
    DH_CLASS_COUNT = DH_FINE_CLASSES + 7 * 8, /* and above it, eight for each doubling */
    DH_RECENT_SLOTS = 21,
};

/* Slots that just left the quarantine are reused first: verifying them has brought them into the cache. */
struct dh_recent_slots {
    size_t count;
    struct dh_slot_ref places[DH_RECENT_SLOTS];
};

struct dh_patient {
    struct dh_slot_ref place;
    uint32_t thread; /* that freed it */
};

struct dh_queue {
    struct dh_patient *patients;
    size_t mask; /* the capacity less one */
    size_t oldest;
    size_t count;
    uint64_t bytes;
    uint64_t budget;
};

struct dh_lane {
    _Alignas(64) struct dh_lane_state shared; /* unused in the main lane, like the two markers */
    dh_header *front;
    dh_header *back;
    struct dh_queue quarantine;
    size_t empty_slabs; /* that could not be destroyed, since only this lane's lock was held */
    /* By class, the slabs with a free slot. One joins at the end, and so gathers more before its turn comes.
     */
    struct dh_rt_span *open_slabs[DH_CLASS_COUNT];
    struct dh_rt_span *last_open_slabs[DH_CLASS_COUNT];
    uint8_t refills[DH_CLASS_COUNT];
    dh_lifetime_credits credits;
    struct dh_recent_slots recent[DH_FINE_CLASSES];
};

extern struct dh_lane dh_main_lane DH_HIDDEN;

/* The main lane has the index 0, and the others follow. NULL past the last. */
DH_INLINE struct dh_lane *dh_lane_at(size_t index)
{
    return !index                                   ? &dh_main_lane
           : index <= dh_heap_descriptor.lane_count ? (struct dh_lane *)dh_heap_descriptor.lanes[index - 1]
                                                    : NULL;
}

DH_INLINE struct dh_lane *dh_lane_of(const struct dh_rt_span *span)
{
    return span->lane ? span->lane : &dh_main_lane;
}

#endif
