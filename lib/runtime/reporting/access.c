#include "runtime/reporting/access.h"

#include "inspect/check.h"
#include "runtime/os/x86_64.h"
#include "runtime/reporting/bad_free.h"
#include "runtime/reporting/damage.h"
#include "runtime/reporting/errors.h"
#include "runtime/reporting/final_report.h"
#include "runtime/reporting/introspection.h"
#include "runtime/stacks/capture.h"

struct fault {
    struct dh_batch batch;
    struct dh_error error;
};

static void gather(struct dh_heap *heap, void *argument)
{
    struct fault *fault = argument;
    struct dh_error error = fault->error;
    struct dh_block block;
    if (dh_heap_find(heap, error.address, &block)) {
        struct dh_error access = dh_describe_access(heap, dh_own_traces(), &block, error.address);
        error.kind = error.signal ? DH_CRASH : access.kind;
        error.block = access.block;
        error.has_offset = true;
        error.offset = access.offset;
    }
    dh_batch_add(&fault->batch, error, false);
    dh_batch_word(&fault->batch);
}

static bool report(struct dh_error error, const ucontext_t *context)
{
    struct fault fault = {{.gravity = DH_AS_ACCESS, .stack = dh_stack_for_signal(context)}, error};
    dh_inspect(&fault.batch.arena, gather, &fault);
    return dh_batch_deliver(&fault.batch);
}

bool dh_report_access(const ucontext_t *context, uint64_t address, bool is_read)
{
    struct dh_place place;
    /* What the write goes on to stain has been told by this report. */
    if (!is_read && dh_locate((void *)address, &place))
        place.record->reported = true;
    bool is_new = report((struct dh_error){.address = address, .exact = true, .is_read = is_read}, context);
    if (dh_settings.on_error == DH_ON_ERROR_ABORT)
        dh_abort();
    return is_new;
}

/* A pointer of fill bytes is no valid address on x86-64, so the kernel reports none: it is in a register. */
static void look_for_fill(struct dh_error *error, const ucontext_t *context)
{
    uint64_t registers[DH_REGISTER_COUNT];
    dh_context_registers(context, registers);
    error->detail = dh_fill_in_value(error->address);
    for (int i = 0; i < DH_REGISTER_COUNT && !error->detail; i++) {
        error->detail = dh_fill_in_value(registers[i]);
        error->holder = error->detail ? dh_register_name(i) : NULL;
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
    }
    report(error, context);
    dh_report_all_damage((struct dh_call){NULL, "the check after the crash"}, true);
    dh_report_death();
}
