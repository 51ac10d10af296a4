#include "runtime/exact/exact.h"

#include "options/options.h"
#include "runtime/diagnostics/access.h"
#include "runtime/diagnostics/child_status.h"
#include "runtime/diagnostics/debugger_events.h"
#include "runtime/diagnostics/error_table.h"
#include "runtime/exact/libc_code.h"
#include "runtime/heap/lookup.h"
#include "runtime/heap/protection.h"
#include "runtime/heap/sampling.h"
#include "runtime/heap/shadow.h"
#include "runtime/os/dso.h"
#include "runtime/os/lock.h"
#include "runtime/os/pages.h"
#include "runtime/os/process.h"
#include "runtime/os/signal_masks.h"
#include "runtime/os/tracer.h"
#include "runtime/stacks/cfi.h"
#include "translator/translator.h"

#include <dlfcn.h>

enum { DEFAULT_QUARANTINE = 20 << 20 };

static struct dh_region regions[DH_TRANSLATOR_RANGES];
static struct dh_guard_choice native_guard_pages;
static bool may_read_headers;

/* A `rep` instruction that starts outside the heap would crash before it came further. */
enum { SCAN_MAX = 1 << 30 };

/* Optimised code reads the end of a buffer a whole word or vector at a time. That cannot fault. A shorter
 * load is more often a mistake, so there the code has to drop the bytes past the end, as hash functions do.
 */
static bool is_partial_load(struct dh_memory_access access, uint64_t bad, uint64_t pc)
{
    return dh_settings.partial_loads && !access.is_write && access.length == access.width &&
           !(access.width & (access.width - 1)) && access.address % access.width == 0 &&
           bad > access.address &&
           (access.width >= sizeof(uint64_t) || dh_is_load_masked(pc, bad - access.address));
}

/* The first byte of an access that is outside a live block, or 0. */
static uint64_t first_bad_byte(struct dh_memory_access access, uint64_t pc)
{
    uint64_t length = dh_is_in_heap((void *)access.address) ? access.length : dh_min(access.length, SCAN_MAX);
    uint64_t bad = dh_find_poison(access.address, length);
    return bad == access.address + length || is_partial_load(access, bad, pc) ? 0 : bad;
}

/* A loop that has run out of one block goes on through the next ones. That is still the same mistake. */
struct overrun {
    uint64_t pc;
    uint64_t address;
    long number; /* of the next allocation */
    void *block;
};
static _Thread_local struct overrun last_overrun __attribute__((tls_model("initial-exec")));

static bool continues_overrun(uint64_t pc, uint64_t address, struct dh_slot_ref *slot)
{
    enum { LOOP_LENGTH_MAX = 256, VECTOR_MAX = 64 };
    struct overrun last = last_overrun;
    struct dh_slot_ref passed;
    if (last.number != _lRequestCurr || pc - last.pc + LOOP_LENGTH_MAX > 2 * LOOP_LENGTH_MAX ||
        !dh_find_block(last.block, slot) || !dh_is_in_use(*slot->meta))
        return false;
    bool goes_up = last.address >= (uint64_t)last.block;
    uint64_t step = goes_up ? address - last.address : last.address - address;
    /* It is not seen while it is inside a live block. */
    uint64_t unseen =
        dh_locate((void *)(goes_up ? last.address + VECTOR_MAX : last.address - VECTOR_MAX), &passed) &&
                passed.meta != slot->meta && dh_is_in_use(*passed.meta)
            ? dh_slot_extent(passed).size
            : 0;
    return step <= VECTOR_MAX + unseen;
}

/* The block that the program most likely meant. `slot->span` is NULL if there is none. */
static void find_intended_block(struct dh_memory_access access, uint64_t bad, uint64_t pc,
                                struct dh_slot_ref *slot)
{
    if (!continues_overrun(pc, bad, slot) &&
        !dh_find_intended_block(bad > access.address ? bad - 1 : bad, slot)) {
        slot->span = NULL;
        return;
    }
    last_overrun = (struct overrun){pc, bad, _lRequestCurr, (void *)dh_slot_extent(*slot).data};
}

static bool is_poisoned(uint64_t address)
{
    return dh_find_poison(address, 1) == address;
}

/* The access must not be reported a second time: as damage, or by the fault at a decommitted page. */
static void let_through(struct dh_memory_access access, struct dh_slot_ref intended)
{
    struct dh_slot_ref slot;
    if (intended.span && access.is_write)
        intended.meta->damage_reported = true;
    for (uint64_t at = access.address; at - access.address < access.length && dh_locate((void *)at, &slot);
         at = (uint64_t)slot.start + slot.span->desc.slot_size) {
        if (at >= (uint64_t)slot.start + slot.span->desc.slot_size)
            break;
        slot.meta->damage_reported |= access.is_write;
        if (slot.meta->decommitted &&
            !is_poisoned(dh_slot_extent(slot).data +
                         dh_slot_extent(slot).size / 2)) /* the fault no longer stands in for the shadow */
            dh_poison_all(dh_slot_extent(slot).data, dh_slot_extent(slot).size);
        dh_guard_unprotect(slot, true);
    }
}

/* A program that is linked with dbgheap may walk the list, as <dbgint.h> offers. */
static bool reads_header_field(struct dh_memory_access access, struct dh_slot_ref slot)
{
    uint64_t offset = access.address - (dh_slot_extent(slot).data - DH_HEADER_SIZE);
    return may_read_headers && !access.is_write && dh_is_listed(*slot.meta) && offset < DH_HEADER_SIZE &&
           offset + access.length <= offsetof(_CrtMemBlockHeader, gap);
}

/* False if the access is valid after all. Otherwise it lets the access through, and finds its block. */
static bool confirm(struct dh_memory_access access, uint64_t bad, uint64_t pc, struct dh_slot_ref *slot)
{
    bool taken = dh_lock();
    /* Another thread may have been allocating it. The slot's metadata has the last word. */
    bool is_valid =
        dh_locate((void *)bad, slot) &&
        ((dh_is_in_use(*slot->meta) && dh_accessible_size((void *)bad)) || reads_header_field(access, *slot));
    if (!is_valid) {
        find_intended_block(access, bad, pc, slot);
        let_through(access, *slot);
    }
    dh_unlock_if(taken);
    return !is_valid;
}

static enum dh_access_verdict judge(const ucontext_t *context, struct dh_memory_access access, uint64_t bad)
{
    uint64_t pc = (uint64_t)DH_CONTEXT_PC(context);
    struct dh_slot_ref slot;
    if (!confirm(access, bad, pc, &slot))
        return DH_ACCESS_IS_VALID;
    if (!dh_report_access(context, slot, bad, !access.is_write, access.width) || !dh_debugger_wants_error())
        return DH_ACCESS_IS_BAD;
    if (dh_request_stop_at(pc))
        return DH_ACCESS_STOPS;
    _CrtDbgBreak();
    return DH_ACCESS_IS_BAD;
}

static enum dh_access_verdict on_poisoned_access(ucontext_t *context, const struct dh_memory_access *accesses,
                                                 size_t count)
{
    enum dh_access_verdict verdict = DH_ACCESS_IS_VALID;
    bool is_judged[2] = {false, false}; /* the first bad read, and the first bad write */
    for (const struct dh_memory_access *access = accesses; access < accesses + count; access++) {
        uint64_t bad =
            is_judged[access->is_write] ? 0 : first_bad_byte(*access, (uint64_t)DH_CONTEXT_PC(context));
        if (!bad)
            continue;
        is_judged[access->is_write] = true;
        int saved = errno;
        /* A thread that waits for the lock must let a leak scan stop it. */
        uint64_t mask =
            dh_change_mask(SIG_UNBLOCK, DH_SIGNAL_BIT(DH_SUSPEND_SIGNAL) | DH_SIGNAL_BIT(SIGTRAP));
        verdict = (enum dh_access_verdict)dh_max(verdict, judge(context, *access, bad));
        dh_change_mask(SIG_SETMASK, mask);
        errno = saved;
    }
    return verdict;
}

static bool has_frame_pointer(uint64_t code)
{
    struct dl_find_object module;
    return _dl_find_object((void *)code, &module) == 0 &&
           dh_cfi_rule(module.dlfo_eh_frame, code).step == DH_CFA_FROM_BP;
}

/* The translator's memory is no root of the leak scan. */
static void update_regions(void)
{
    for (size_t i = 0; i < DH_COUNT(regions); i++) {
        struct dh_addr_range range = dh_translator_range(i);
        if (regions[i].start)
            regions[i].length = range.end - range.start;
        else if (range.start)
            dh_region_add(&regions[i], (void *)range.start, range.end - range.start);
    }
}

static void use_guard_pages(struct dh_guard_choice choice)
{
    dh_settings.guard_pages = choice;
    dh_is_sampling = choice.mode == DH_GUARD_SAMPLE;
}

static void on_stop(bool needs_address_space)
{
    /* A thread that waits for the lock must let a leak scan stop it. */
    uint64_t mask = dh_change_mask(SIG_UNBLOCK, DH_SIGNAL_BIT(DH_SUSPEND_SIGNAL));
    bool taken = dh_lock();
    dh_change_mask(SIG_SETMASK, mask);
    /* If this thread had the lock already, it may be in the middle of a write to the shadow. */
    if (taken)
        dh_shadow = NULL;
    if (taken && needs_address_space) {
        dh_translator_release();
        update_regions();
    }
    use_guard_pages(native_guard_pages);
    dh_unlock_if(taken);
    dh_record_exact_gap(false);
}

void dh_exact_init(bool is_linked)
{
    may_read_headers = is_linked;
    dh_process.not_exact = dh_translator_start(&(struct dh_translator_client){
        .is_checked = dh_is_checked_code,
        .has_frame_pointer = has_frame_pointer,
        .on_access = on_poisoned_access,
        .has_joined = &dh_tls.is_initialized,
        .on_stop = on_stop,
        .find_symbol = dh_find_libc_symbol,
        .allows_partial_loads = dh_settings.partial_loads,
        .debugger_hook = dh_find_symbol("_dl_debug_state"),
        .own_code = {dh_heap_descriptor.image_start, dh_heap_descriptor.image_end},
    });
    if (dh_process.not_exact) {
        dh_record_exact_gap(false);
        return;
    }
    dh_shadow = dh_translator_shadow();
    dh_heap_descriptor.translation = (uint64_t)dh_translator_map();
    update_regions();
    native_guard_pages = dh_settings.guard_pages;
    use_guard_pages((struct dh_guard_choice){.mode = DH_GUARD_OFF});
    if (!dh_option_was_given(&dh_settings, "quarantine"))
        dh_settings.quarantine = DEFAULT_QUARANTINE;
    dh_libc_code_init();
    if (dh_debugger_is_attached())
        dh_translator_preserve_registers(true);
}
