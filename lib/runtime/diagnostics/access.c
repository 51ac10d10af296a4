#include "runtime/diagnostics/access.h"

#include "arch/arch.h"
#include "inspect/check.h"
#include "runtime/diagnostics/bad_free.h"
#include "runtime/diagnostics/damage.h"
#include "runtime/diagnostics/error_table.h"
#include "runtime/diagnostics/errors.h"
#include "runtime/diagnostics/final_report.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/stacks/capture.h"

struct fault {
    struct dh_batch batch;
    struct dh_error error;
    uint64_t in_block; /* an address in the slot of the block that is meant */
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

static bool report_in_handler(struct dh_error error, uint64_t in_block, const ucontext_t *context)
{
    return report(&(struct fault){
        {.mode = DH_REPORT_IN_SIGNAL, .stack = dh_stack_for_signal(context)}, error, in_block});
}

bool dh_report_access(const ucontext_t *context, struct dh_slot_ref slot, uint64_t address, bool is_read)
{
    bool is_new = report_in_handler(
        (struct dh_error){
            .address = address, .exact = true, .is_read = is_read, .width = dh_operand_of(context).width},
        (uint64_t)slot.start, context);
    if (dh_settings.on_error == DH_ON_ERROR_ABORT)
        dh_abort();
    return is_new;
}

void dh_report_uninit_read(const ucontext_t *context, struct dh_slot_ref slot, uint64_t address)
{
    report_in_handler(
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

/* A pointer of fill bytes is no valid address on x86-64, so the kernel reports none: it is in a register. */
static void look_for_fill(struct dh_error *error, const ucontext_t *context)
{
    uint64_t registers[DH_REGISTER_COUNT];
    dh_context_registers(context, registers);
    error->detail = dh_fill_in_value(error->address);
    for (int i = 0; i < DH_REGISTER_COUNT && !error->detail; i++) {
        error->detail = dh_fill_in_value(registers[i]);
        error->register_name = error->detail ? dh_register_name(i) : NULL;
    }
}

void dh_report_crash(int signal, const siginfo_t *info, const ucontext_t *context)
{
    bool is_fault = (signal == SIGSEGV || signal == SIGBUS) && info->si_code > 0;
    struct dh_error error = {.kind = DH_CRASH, .signal = signal, .exact = info->si_code > 0};
    if (is_fault) {
        error.address = (uint64_t)info->si_addr;
        error.is_read = !dh_fault_was_write(context);
        look_for_fill(&error, context);
        error.is_consequence = dh_error_table_has_read_of(error.detail);
    }
    report_in_handler(error, error.address, context);
    dh_report_all_damage((struct dh_call){NULL, "the check after the crash"}, true);
    dh_report_before_fatal_signal();
}
