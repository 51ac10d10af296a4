#include "runtime/blame/uninit.h"

#include "arch/arch.h"
#include "runtime/diagnostics/access.h"
#include "runtime/diagnostics/run_summary_writer.h"
#include "runtime/os/lock.h"
#include "runtime/signals/tripwires.h"

static struct dh_alt_fill plan;
static const char *probed;     /* the block with that byte, while it has a tripwire */
static uint32_t moving_thread; /* which is in a realloc of that block */

static uint64_t probed_byte(void)
{
    return (uint64_t)probed + plan.length - 1;
}

static void end_probe(void)
{
    dh_clear_tripwire(probed_byte());
    probed = NULL;
}

static void on_trip(uint64_t address, ucontext_t *context)
{
    struct dh_operand operand = dh_operand_of(context);
    uint64_t pc = (uint64_t)DH_CONTEXT_PC(context);
    uint64_t byte = probed_byte();
    bool is_sure = operand.width <= sizeof address || !dh_is_library_code(pc + 1);
    struct dh_slot_ref slot;
    if (!probed || byte - address >= operand.width || (operand.is_move && dh_fault_was_write(context)) ||
        dh_is_own_code(pc) || dh_lock_is_mine() || (!is_sure && plan.probe != DH_PROBE_ALL_READS) ||
        !dh_locate(probed, &slot))
        return;
    end_probe();
    dh_report_uninit_read(context, slot, operand.width <= sizeof address ? address : byte);
}

void dh_uninit_init(const struct dh_alt_fill *refill)
{
    plan = *refill;
    if (plan.probe)
        dh_tripwire_listener.on_trip = on_trip;
}

bool dh_is_uninit_target(uint64_t number)
{
    return plan.probe && (number == plan.number || moving_thread == dh_thread_id());
}

void dh_apply_alt_fill(const struct dh_alloc_context *alloc, uint64_t number, char *data)
{
    size_t size = alloc->args.size;
    size_t end = number < plan.number ? size : number == plan.number ? dh_min(plan.length, size) : 0;
    if (end > alloc->copy_size && !alloc->args.zeroed)
        memset(data + alloc->copy_size, plan.byte, dh_min(end - alloc->copy_size, dh_filled_length(size)));
    if (number == plan.number)
        dh_run_summary_write((struct dh_run_record){DH_RUN_ALT_FILL, .size = size});
    if (dh_is_uninit_target(number) && plan.length <= size && alloc->placement == DH_PLACE_GUARDED) {
        probed = data;
        dh_set_tripwire(probed_byte(), true);
    }
    moving_thread = 0;
}

void dh_uninit_before_release(const void *data, bool is_resize)
{
    if (!probed || data != probed)
        return;
    end_probe();
    moving_thread = is_resize ? dh_thread_id() : 0;
}

void dh_check_uninit_output(const void *start, size_t length, struct dh_call call)
{
    uint64_t byte = probed_byte();
    struct dh_slot_ref slot;
    if (!probed || !dh_locate(start, &slot) || dh_slot_extent(slot).data != (uint64_t)probed)
        return;
    if (byte - (uint64_t)start >= length) {
        dh_lift_tripwires(true); /* until the next heap call */
        return;
    }
    end_probe();
    dh_report_bad_call((struct dh_error){DH_UNINITIALISED_READ, .address = byte, .is_read = true}, slot,
                       call);
}
