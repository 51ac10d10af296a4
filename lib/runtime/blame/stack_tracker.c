#include "runtime/blame/stack_tracker.h"

#include "arch/arch.h"
#include "runtime/stacks/capture.h"
#include "runtime/stacks/cfi.h"
#include "runtime/stacks/modules.h"

static uint64_t function_at(uint64_t pc)
{
    uint32_t module = dh_module_at(pc);
    return module ? dh_cfi_rule(dh_modules[module]->unwind_index, pc).function : 0;
}

static uint32_t registers_holding(const ucontext_t *context, struct dh_addr_range block)
{
    uint64_t values[DH_REGISTER_COUNT];
    uint32_t registers = 0;
    dh_context_registers(context, values);
    for (int i = 0; i < DH_REGISTER_PC; i++)
        registers |= (uint32_t)(values[i] >= block.start && values[i] < block.end) << i;
    return registers;
}

static void follow_calls(struct dh_locals *locals, struct dh_last_step step)
{
    uint64_t sp = DH_CONTEXT_SP(step.context);
    uint64_t pc = (uint64_t)DH_CONTEXT_PC(step.context);
    uint64_t top = *(const uint64_t *)DH_ENTRY_RETURN_SLOT(step.context);
    if (locals->callee && sp > locals->callee) {
        locals->is_unwound |= pc != locals->callee_return && !locals->returned_at;
        locals->callee = 0;
    } else if (!locals->callee && top - step.previous_pc - 1 < DH_CALL_LENGTH_MAX && pc != top) {
        locals->callee = sp;
        locals->callee_return = top;
    }
}

void dh_follow_locals(struct dh_locals *locals, struct dh_addr_range block, struct dh_last_step step)
{
    uint64_t sp = DH_CONTEXT_SP(step.context);
    uint64_t pc = (uint64_t)DH_CONTEXT_PC(step.context);
    uint32_t registers = registers_holding(step.context, block);
    uint64_t highest_sp =
        dh_max(step.slot, registers & ~locals->registers || step.slot || !locals->highest_sp ? sp : 0);
    locals->registers = registers;
    if (!locals->highest_sp && dh_is_own_code(pc))
        return;
    follow_calls(locals, step);
    if (highest_sp > dh_max(locals->highest_sp, locals->returned_at)) {
        bool is_by_callee = locals->callee && !locals->returned_at;
        locals->highest_sp = highest_sp;
        locals->function = is_by_callee ? 0 : function_at(pc);
        locals->function_stack = dh_stack_for_signal(step.context);
        locals->returned_at = 0;
    }
    if (locals->returned_at || sp < locals->highest_sp || !dh_is_return((const uint8_t *)pc))
        return;
    /* After a tail call, another function returns in place of the one that had the pointer. */
    locals->returned_at = sp;
    locals->return_stack = !locals->function || locals->function == function_at(pc)
                               ? dh_stack_for_signal(step.context)
                               : locals->function_stack;
}
