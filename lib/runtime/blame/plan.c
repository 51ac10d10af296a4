#include "runtime/blame/plan.h"

#include "base/procfs.h"
#include "runtime/blame/leak_tracker.h"
#include "runtime/blame/uninit.h"
#include "runtime/diagnostics/final_report.h"
#include "runtime/diagnostics/run_summary_writer.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/os/lock.h"
#include "runtime/os/process.h"
#include "runtime/signals/tripwires.h"

#include <fcntl.h>
#include <unistd.h>

static struct dh_plan empty_plan;
static const struct dh_plan *plan = &empty_plan;

static void load(void *unused)
{
    (void)unused;
    size_t size = 0;
    int fd = open(dh_settings.plan, O_RDONLY | O_CLOEXEC);
    const char *bytes = fd < 0 ? NULL : dh_read_to_end(&dh_permanent_arena, fd, sizeof *plan, &size);
    if (fd >= 0)
        close(fd);
    if (bytes && size == sizeof *plan)
        plan = memcpy(DH_ARENA_NEW(&dh_permanent_arena, struct dh_plan), bytes, size);
}

void dh_plan_init(void)
{
    if (!dh_settings.plan || !dh_try(&dh_permanent_arena, load, NULL) || dh_process.is_child)
        return;
    dh_tracker_init(plan);
    dh_uninit_init(&plan->alt_fill);
    dh_explain_leaks = dh_tracker_explain;
}

bool dh_plan_has_watches(void)
{
    return plan->watch_count && !dh_process.is_child;
}

enum dh_placement dh_planned_placement(const struct dh_alloc_context *alloc, uint64_t number)
{
    for (const struct dh_planned_block *watch = plan->watches; watch < plan->watches + plan->watch_count;
         watch++)
        if ((!watch->number || watch->number == number) && watch->size == alloc->args.size &&
            watch->signature == dh_site_signature(alloc->stack))
            return DH_PLACE_WATCHED;
    return dh_is_uninit_target(number) ? DH_PLACE_GUARDED : DH_PLACE_NORMAL;
}

void dh_plan_before_call(const void *data, bool is_resize, dh_frame_ptr frame)
{
    dh_tracker_before_call(data, is_resize, frame);
    if (plan->alt_fill.probe)
        dh_lift_tripwires(false);
    dh_uninit_before_release(data, is_resize);
}

void dh_plan_after_call(void)
{
    dh_tracker_after_call();
}

void dh_plan_on_alloc(const struct dh_alloc_context *alloc, uint64_t number, char *data)
{
    dh_apply_alt_fill(alloc, number, data);
    if (!plan->tracked_count || !dh_lock())
        return;
    dh_tracker_on_alloc(number, dh_site_signature(alloc->stack),
                        (struct dh_addr_range){(uint64_t)data, (uint64_t)data + dh_max(alloc->args.size, 1)});
    dh_unlock();
}
