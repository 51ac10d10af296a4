#include "runtime/blame/plan.h"

#include "base/procfs.h"
#include "runtime/blame/leak_tracker.h"
#include "runtime/blame/uninit.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/exact/libc_code.h"
#include "runtime/os/lock.h"

#include <fcntl.h>
#include <unistd.h>

static struct dh_plan plan;
static const struct dh_follower *follower;

/* The heap call that this thread is in. One that fails or throws does not say when it ends. */
static _Thread_local struct {
    dh_frame_ptr frame;
    uint64_t return_address;
    const void *resized; /* the block that it may move; or NULL */
} heap_call __attribute__((tls_model("initial-exec")));

static void load(void *unused)
{
    (void)unused;
    size_t size = 0;
    int fd = open(dh_settings.plan, O_RDONLY | O_CLOEXEC);
    const char *bytes = fd < 0 ? NULL : dh_read_to_end(&dh_permanent_arena, fd, sizeof plan, &size);
    if (fd >= 0)
        close(fd);
    if (bytes && size == sizeof plan)
        memcpy(&plan, bytes, size);
}

void dh_plan_init(void)
{
    if (dh_settings.plan && dh_try(&dh_permanent_arena, load, NULL) && !dh_process.is_child)
        follower = plan.leak_count ? dh_leak_tracker_init(&plan) : dh_uninit_init(&plan);
}

/* False if this process follows nothing, or this thread has the lock already. */
static bool lock_heap(void)
{
    if (!follower || dh_process.is_child || !dh_lock())
        return false;
    dh_tls.locked_outside_heap_call = true;
    return true;
}

static void unlock_heap(void)
{
    dh_tls.locked_outside_heap_call = false;
    dh_unlock();
}

static bool is_in_heap_call(const ucontext_t *context)
{
    enum { DEPTH_MAX = 16 << 10 };
    return (uint64_t)heap_call.frame - DH_CONTEXT_SP(context) < DEPTH_MAX &&
           DH_RETURN_ADDRESS(heap_call.frame) == heap_call.return_address;
}

static void on_trace(enum dh_trace_point point, ucontext_t *context, const struct dh_memory_access *accesses,
                     size_t count)
{
    if (dh_process.is_child) {
        dh_trace_returns_from(UINT64_MAX);
        dh_trace_all_writes(false);
        return;
    }
    if (is_in_heap_call(context))
        return;
    int saved = errno;
    /* A thread that waits for the lock must let a leak scan stop it. */
    uint64_t mask =
        __libc_single_threaded ? 0 : dh_change_mask(SIG_UNBLOCK, DH_SIGNAL_BIT(DH_SUSPEND_SIGNAL));
    if (lock_heap()) {
        follower->on_trace(point, context, accesses, count);
        unlock_heap();
    }
    if (mask)
        dh_change_mask(SIG_SETMASK, mask);
    errno = saved;
}

static void tell_of_free(const void *data, uint64_t moved_to, uint64_t kept)
{
    struct dh_slot_ref slot;
    if (dh_find_block(data, &slot) && dh_is_in_use(*slot.meta))
        follower->on_free(dh_slot_extent(slot), moved_to, kept, heap_call.frame);
}

void dh_plan_before_call(const void *data, bool is_resize, dh_frame_ptr frame)
{
    heap_call.frame = frame;
    heap_call.return_address = DH_RETURN_ADDRESS(frame);
    heap_call.resized = is_resize ? data : NULL;
    if (!data || is_resize || !lock_heap())
        return;
    tell_of_free(data, 0, 0);
    unlock_heap();
}

void dh_plan_after_call(void)
{
    heap_call.frame = NULL;
}

/* Tracing is slow, so it starts only with the first block that needs it. */
void dh_plan_on_alloc(const struct dh_alloc_context *alloc, uint64_t number, char *data)
{
    static bool is_tracing;
    if (!lock_heap())
        return;
    if (heap_call.resized)
        tell_of_free(heap_call.resized, (uint64_t)data, alloc->copy_size);
    heap_call.resized = NULL;
    bool starts = follower->on_alloc(alloc, number, data) && !is_tracing;
    is_tracing |= starts;
    unlock_heap();
    if (starts)
        dh_trace_start(on_trace, dh_is_programs_code);
}

void dh_plan_on_output(const void *start, size_t length, struct dh_call call)
{
    if (plan.leak_count || !lock_heap())
        return;
    dh_uninit_on_output((struct dh_memory_access){(uint64_t)start, length, 1, .is_read = true}, call);
    unlock_heap();
}
