#include "runtime/diagnostics/access.h"

#include "arch/arch.h"
#include "inspect/check.h"
#include "runtime/diagnostics/errors.h"
#include "runtime/diagnostics/final_report.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/stacks/capture.h"

struct fault {
    struct dh_batch batch;
    struct dh_error error;
    uint64_t in_block; /* an address in the slot of the block concerned */
};

static void gather(struct dh_heap *heap, void *argument)
{
    struct fault *fault = argument;
    struct dh_error error = fault->error;
    struct dh_block block;
    if (dh_heap_find(heap, fault->in_block, &block)) {
        struct dh_error access = dh_describe_access(heap, dh_self_traces(), &block, error.address);
        error.kind = error.kind > DH_USE_AFTER_FREE ? error.kind : access.kind;
        error.block = access.block;
        error.has_offset = true;
        error.offset = access.offset;
    }
    dh_batch_add(&fault->batch, error, false);
    dh_batch_format(&fault->batch);
}

static bool report(struct fault *fault)
{
    dh_with_heap(&fault->batch.arena, gather, fault);
    return dh_batch_deliver(&fault->batch);
}

bool dh_report_in_handler(struct dh_error error, uint64_t in_block, const ucontext_t *context)
{
    return report(&(struct fault){
        {.mode = DH_REPORT_IN_SIGNAL, .stack = dh_stack_for_signal(context)}, error, in_block});
}

bool dh_report_access(const ucontext_t *context, struct dh_slot_ref slot, uint64_t address, bool is_read)
{
    bool is_new = dh_report_in_handler(
        (struct dh_error){
            .address = address, .exact = true, .is_read = is_read, .width = dh_operand_of(context).width},
        (uint64_t)slot.start, context);
    if (dh_settings.on_error == DH_ON_ERROR_ABORT)
        dh_abort();
    return is_new;
}

void dh_report_uninit_read(const ucontext_t *context, struct dh_slot_ref slot, uint64_t address)
{
    dh_report_in_handler(
        (struct dh_error){DH_UNINITIALISED_READ, .address = address, .exact = true, .is_read = true},
        (uint64_t)slot.start, context);
}

void dh_report_bad_call(struct dh_error error, struct dh_slot_ref slot, struct dh_call call)
{
    error.exact = true;
    error.function = call.name;
    struct fault fault = {{.mode = DH_REPORT_ERROR, .call = call, .stack = dh_stack_for_report(call.frame)},
                          error,
                          (uint64_t)slot.start};
    if (!dh_error_repeats(&error, fault.batch.stack, slot.meta->stack))
        report(&fault);
}
