#include "runtime/diagnostics/peak.h"

#include "inspect/groups.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/os/lock.h"
#include "runtime/os/process.h"

enum { SNAPSHOT_GROWTH_DIVISOR = 32 };

static struct dh_peak peak = {.calls_per_point = 1};
static struct dh_arena snapshot_arena;
static uint64_t snapshot_bytes;

static uint64_t live_bytes(void)
{
    return dh_live_total(&dh_heap_descriptor.counters).bytes;
}

static void extend_timeline(uint64_t bytes)
{
    if (peak.heap_calls == peak.calls_per_point * DH_TIMELINE_POINTS) {
        for (size_t i = 0; i < DH_TIMELINE_POINTS; i++)
            peak.timeline[i] =
                2 * i < DH_TIMELINE_POINTS ? dh_max(peak.timeline[2 * i], peak.timeline[2 * i + 1]) : 0;
        peak.calls_per_point *= 2;
    }
    uint64_t *point = &peak.timeline[peak.heap_calls++ / peak.calls_per_point];
    *point = dh_max(*point, bytes);
    peak.bytes = dh_max(peak.bytes, bytes);
}

static void take_snapshot(struct dh_heap *heap, void *unused)
{
    (void)unused;
    snapshot_bytes = live_bytes();
    peak.top = dh_group_live_blocks(heap, dh_self_traces(), 0);
}

void dh_note_heap_size(void)
{
    if (!dh_lock())
        return;
    uint64_t bytes = live_bytes();
    extend_timeline(bytes);
    if (bytes > snapshot_bytes + snapshot_bytes / SNAPSHOT_GROWTH_DIVISOR && !dh_process.is_exiting) {
        peak.top = (dh_block_groups){0};
        dh_arena_clear(&snapshot_arena);
        dh_with_heap(&snapshot_arena, take_snapshot, NULL);
    }
    dh_unlock();
}

const struct dh_peak *dh_finish_peak(struct dh_heap *heap)
{
    extend_timeline(live_bytes());
    if (live_bytes() > snapshot_bytes)
        take_snapshot(heap, NULL);
    return &peak;
}
