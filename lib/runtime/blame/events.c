#include "runtime/blame/events.h"

#include "runtime/os/descriptor.h"
#include "runtime/stacks/modules.h"

bool dh_is_on_stack(uint64_t address, const ucontext_t *context)
{
    enum { STACK_SIZE_MAX = 64 << 20 };
    uint64_t sp = DH_CONTEXT_SP(context);
    uint64_t thread = (uint64_t)__builtin_thread_pointer();
    struct dh_slot_ref slot;
    if (dh_locate((void *)address, &slot))
        return dh_is_in(dh_slot_extent(slot), sp);
    /* The thread-locals of any thread but the first lie just above its stack. */
    uint64_t end = thread - sp < STACK_SIZE_MAX ? thread - DH_TLS_BELOW(dh_heap_descriptor.static_tls_size)
                                                : sp + STACK_SIZE_MAX;
    return address >= sp - DH_RED_ZONE && address < end && !dh_module_at(address);
}
