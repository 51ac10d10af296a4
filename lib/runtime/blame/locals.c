#include "runtime/blame/locals.h"

#include "runtime/os/descriptor.h"
#include "runtime/os/process.h"
#include "runtime/stacks/capture.h"
#include "runtime/stacks/cfi.h"
#include "runtime/stacks/modules.h"
#include "runtime/stacks/unwind.h"

static uint64_t pc_of(const ucontext_t *context)
{
    return (uint64_t)DH_CONTEXT_PC(context);
}

static uint64_t function_at(uint64_t pc)
{
    uint32_t module = dh_module_at(pc);
    return module ? dh_cfi_rule(dh_modules[module]->unwind_index, pc).function : 0;
}

uint64_t dh_return_slot_of(const ucontext_t *context)
{
    return dh_unwind_to(&(ucontext_t){.uc_mcontext = context->uc_mcontext}, 0);
}

/* The frame that contains `address` is now the outermost. The runtime's own returns are not traced. */
static void move_to(struct dh_locals *locals, const ucontext_t *context, uint64_t address, bool has_address)
{
    ucontext_t frame = {.uc_mcontext = context->uc_mcontext};
    uint64_t slot = dh_unwind_to(&frame, address);
    while (slot && dh_is_own_code(pc_of(&frame)))
        slot = dh_unwind_to(&frame, slot + 1);
    locals->thread = dh_thread_id();
    locals->return_slot = slot;
    locals->return_address = slot ? *(const uint64_t *)slot : 0;
    locals->function = function_at(pc_of(&frame));
    locals->frame_stack = dh_stack_for_signal(&frame);
    locals->has_address = has_address;
    locals->return_stack = has_address ? 0 : locals->return_stack;
}

void dh_locals_restart(struct dh_locals *locals, const ucontext_t *context)
{
    move_to(locals, context, 0, true);
}

/* False if it has been left without a return. */
static bool is_active(const struct dh_locals *locals, const ucontext_t *context)
{
    return locals->thread == dh_thread_id() && locals->return_slot >= DH_CONTEXT_SP(context) &&
           dh_is_on_stack(locals->return_slot, context) &&
           *(const uint64_t *)locals->return_slot == locals->return_address;
}

void dh_locals_use(struct dh_locals *locals, const ucontext_t *context)
{
    if (!is_active(locals, context))
        dh_locals_restart(locals, context);
    locals->has_address = true;
    locals->return_stack = 0;
}

bool dh_locals_store(struct dh_locals *locals, const ucontext_t *context, uint64_t slot)
{
    uint64_t own_slot = dh_return_slot_of(context);
    if (!locals->has_address || !own_slot || slot < own_slot)
        return false;
    dh_locals_use(locals, context);
    if (slot > locals->return_slot)
        move_to(locals, context, slot, true);
    return true;
}

bool dh_locals_are_overwritten(const struct dh_locals *locals, const ucontext_t *context,
                               struct dh_memory_access write, struct dh_extent block)
{
    ucontext_t frame = {.uc_mcontext = context->uc_mcontext};
    if (!locals->has_address || !is_active(locals, context) || write.address < dh_return_slot_of(context) ||
        dh_unwind_to(&frame, write.address) != locals->return_slot)
        return false;
    bool held_it = false;
    for (uint64_t at = (uint64_t)DH_CONTEXT_SP(&frame); at < locals->return_slot; at += sizeof(uint64_t)) {
        if (!dh_is_in(block, *(const uint64_t *)at))
            continue;
        if (at - write.address >= write.length)
            return false;
        held_it = true;
    }
    return held_it;
}

bool dh_locals_is_caller(const struct dh_locals *locals, const ucontext_t *context)
{
    ucontext_t frame = {.uc_mcontext = context->uc_mcontext};
    return dh_unwind_to(&frame, dh_return_slot_of(context) + 1) == locals->return_slot;
}

/* A library function is taken to return what it has in the result register. One that the library has called,
 * such as a thread's function, is the last that can be blamed. */
static bool hands_over(const ucontext_t *context, struct dh_extent block, uint64_t return_address)
{
    if (!dh_is_in(block, (uint64_t)DH_CONTEXT_RESULT(context)))
        return false;
    return dh_is_library_code(pc_of(context) + 1) ||
           (!dh_is_library_code(return_address) && dh_uses_result(return_address));
}

bool dh_locals_return(struct dh_locals *locals, const ucontext_t *context, struct dh_extent block)
{
    uint64_t slot = DH_ENTRY_RETURN_SLOT(context);
    uint64_t return_address = *(const uint64_t *)slot;
    if (locals->thread != dh_thread_id() || !locals->return_slot || slot < locals->return_slot)
        return false;
    bool is_unwound = slot != locals->return_slot || return_address != locals->return_address;
    /* After a tail call, another function returns in its place. */
    bool is_same_function = !is_unwound && function_at(pc_of(context)) == locals->function;
    uint32_t stack = is_same_function ? dh_stack_for_signal(context) : locals->frame_stack;
    if (locals->has_address) {
        locals->return_stack = stack;
        locals->obtained_stack = locals->frame_stack;
        locals->was_unwound = is_unwound;
    }
    if (!dh_is_library_code(locals->function + 1))
        locals->last_return_stack = stack;
    bool is_taken = hands_over(context, block, return_address);
    move_to(locals, context, slot + 1, is_taken);
    return is_taken;
}
