#include "runtime/diagnostics/access.h"

#include "arch/arch.h"
#include "inspect/check.h"
#include "runtime/diagnostics/errors.h"
#include "runtime/diagnostics/final_report.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/heap/lookup.h"
#include "runtime/stacks/capture.h"
#include "runtime/stacks/unwind.h"

struct fault {
    struct dh_batch batch;
    struct dh_error error;
    uint64_t in_block; /* an address in or near the slot of the block concerned, or 0 */
};

static void gather(struct dh_heap *heap, void *argument)
{
    struct fault *fault = argument;
    struct dh_error error = fault->error;
    struct dh_block block;
    struct dh_slot_ref nearest;
    if (dh_heap_find(heap, fault->in_block, &block) ||
        (dh_find_nearest_block(fault->in_block, DH_NEAR_BLOCK, &nearest) &&
         dh_heap_find(heap, (uint64_t)nearest.start, &block))) {
        struct dh_error access = dh_describe_access(heap, dh_self_traces(), &block, error.address);
        error.kind = error.kind > DH_USE_AFTER_FREE ? error.kind : access.kind;
        error.block = access.block;
        error.has_offset = true;
        error.offset = access.offset;
    }
    dh_batch_add(&fault->batch, error, false);
}

static bool report(struct fault *fault)
{
    fault->batch.gather = gather;
    return dh_batch_report(&fault->batch);
}

bool dh_report_in_handler(struct dh_error error, uint64_t in_block, const ucontext_t *context)
{
    return report(&(struct fault){
        {.mode = DH_REPORT_IN_SIGNAL, .stack = dh_stack_for_signal(context)}, error, in_block});
}

/* Under `exact`, a library function that was given a bad buffer goes on to make bad accesses and calls of its
 * own. This is the thread's last reported call, so that those are not reported again. */
static _Thread_local struct {
    dh_frame_ptr frame;
    uint64_t return_address;
    uint64_t number; /* of the block */
} last_call __attribute__((tls_model("initial-exec")));

static bool is_inside_reported_call(uint64_t pc, uint64_t sp, struct dh_slot_ref slot)
{
    uint64_t return_address = 0;
    return dh_settings.exact && slot.span && slot.meta->number == last_call.number &&
           sp <= (uint64_t)&DH_RETURN_ADDRESS(last_call.frame) && dh_is_library_code(pc) &&
           dh_read(&dh_self_reader, (uint64_t)&DH_RETURN_ADDRESS(last_call.frame), &return_address,
                   sizeof return_address) &&
           return_address == last_call.return_address;
}

bool dh_report_access(const ucontext_t *context, struct dh_slot_ref slot, uint64_t address, bool is_read,
                      unsigned width)
{
    if (is_inside_reported_call((uint64_t)DH_CONTEXT_PC(context) + 1, DH_CONTEXT_SP(context), slot))
        return false;
    struct fault fault = {
        {.mode = DH_REPORT_IN_SIGNAL, .stack = dh_stack_for_signal(context)},
        {slot.span ? dh_kind_of_access(*slot.meta, dh_slot_extent(slot), address) : DH_WILD_ACCESS,
         .address = address, .exact = true, .is_read = is_read, .width = width},
        slot.span ? (uint64_t)slot.start : address};
    bool is_new = !dh_error_repeats(&fault.error, fault.batch.stack, slot.span ? slot.meta->stack : 0) &&
                  report(&fault);
    if (is_new && dh_settings.on_error == DH_ON_ERROR_ABORT)
        dh_abort();
    return is_new;
}

void dh_report_uninit_read(uint64_t address, uint32_t stack, const char *function)
{
    report(&(struct fault){
        {.mode = DH_REPORT_IN_SIGNAL, .stack = stack},
        {DH_UNINITIALISED_READ, .address = address, .function = function, .exact = true, .is_read = true},
        address});
}

void dh_report_bad_call(struct dh_error error, struct dh_slot_ref slot, struct dh_call call)
{
    if (is_inside_reported_call(DH_RETURN_ADDRESS(call.frame), (uint64_t)DH_CALLER_SP(call.frame), slot))
        return;
    last_call.frame = call.frame;
    last_call.return_address = DH_RETURN_ADDRESS(call.frame);
    last_call.number = slot.meta->number;
    error.exact = true;
    error.function = call.name;
    struct fault fault = {{.mode = DH_REPORT_ERROR, .call = call, .stack = dh_stack_for_report(call.frame)},
                          error,
                          (uint64_t)slot.start};
    if (!dh_error_repeats(&error, fault.batch.stack, slot.meta->stack))
        report(&fault);
}
