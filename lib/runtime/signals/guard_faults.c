#include "runtime/signals/guard_faults.h"

#include "arch/arch.h"
#include "runtime/diagnostics/access.h"
#include "runtime/diagnostics/debugger_events.h"
#include "runtime/diagnostics/error_table.h"
#include "runtime/heap/protection.h"
#include "runtime/os/lock.h"
#include "runtime/stacks/unwind.h"

enum { WIDEST_ACCESS = 64 };

/* A loop that has run through one guard page continues into the next slots. That is still the same bug. */
static bool continues_last_fault(uint64_t address, uint64_t pc)
{
    enum { LOOP_LENGTH_MAX = 256 };
    static uint64_t last_address;
    static uint64_t last_pc;
    static long last_number;
    bool continues =
        address % DH_PAGE < WIDEST_ACCESS && last_number == _lRequestCurr &&
        address - last_address - DH_PAGE / 2 < 2 * DH_PAGE &&
        (last_address % DH_PAGE < WIDEST_ACCESS ? pc - last_pc + LOOP_LENGTH_MAX < 2 * LOOP_LENGTH_MAX
                                                : pc == last_pc);
    last_address = address;
    last_pc = pc;
    last_number = _lRequestCurr;
    return continues;
}

/* A guard page also lies just before the next slot, whose block may be nearer to the address. */
static struct dh_slot_ref nearest_block(struct dh_slot_ref slot, uint64_t address)
{
    struct dh_slot_ref next;
    struct dh_extent extent = dh_slot_extent(slot);
    uint64_t end = extent.data + extent.size;
    if (slot.span->desc.slot_count == 1 || !dh_locate(slot.start + slot.span->desc.slot_size, &next) ||
        next.meta->state == DH_UNUSED)
        return slot;
    bool is_nearer = slot.meta->state == DH_UNUSED ||
                     (address >= end && dh_slot_extent(next).data - address < address - end);
    return is_nearer ? next : slot;
}

/* The fault address may be too high, since a loop overwrites the redzone before it reaches the guard page. It
 * may also be too low, since libc reads whole aligned vectors. */
static uint64_t first_bad_byte(struct dh_slot_ref slot, uint64_t address, bool is_write, uint64_t pc)
{
    struct dh_extent extent = dh_slot_extent(slot);
    if (!dh_is_in_use(*slot.meta))
        return extent.data - address < WIDEST_ACCESS && dh_is_library_code(pc + 1) ? extent.data : address;
    uint64_t at = extent.data + extent.size;
    if (!is_write || address != at + extent.right_redzone)
        return address;
    while (at < address && *(const uint8_t *)at == DH_FILL_GUARD)
        at++;
    return at;
}

bool dh_guard_on_fault(struct dh_slot_ref slot, uint64_t address, ucontext_t *context)
{
    uint64_t pc = (uint64_t)DH_CONTEXT_PC(context);
    bool is_write = dh_fault_was_write(context);

    struct dh_slot_ref intended = nearest_block(slot, address);
    bool is_same_bug = continues_last_fault(address, pc);
    if (!is_same_bug && intended.meta->state == DH_UNUSED)
        return false; /* a wild pointer */
    if (!is_same_bug && !dh_tls.faults_muted &&
        dh_report_access(context, intended, first_bad_byte(intended, address, is_write, pc), !is_write,
                         dh_operand_of(context).width) &&
        dh_debugger_wants_error())
        dh_trap_on_return(context);
    bool taken = dh_lock();
    slot.meta->write_reported |= is_write && intended.meta == slot.meta;
    slot.meta->damage_reported |= is_write && is_same_bug;
    bool is_unprotected = dh_guard_unprotect(slot, is_write);
    dh_unlock_if(taken);
    return is_unprotected;
}
