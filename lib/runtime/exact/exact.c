#include "runtime/exact/exact.h"

#include "options/options.h"
#include "runtime/diagnostics/child_status.h"
#include "runtime/exact/accesses.h"
#include "runtime/exact/libc_code.h"
#include "runtime/heap/sampling.h"
#include "runtime/heap/shadow.h"
#include "runtime/os/dso.h"
#include "runtime/os/lock.h"
#include "runtime/os/pages.h"
#include "runtime/os/process.h"
#include "runtime/os/signal_masks.h"
#include "runtime/os/tracer.h"
#include "runtime/stacks/cfi.h"

#include <dlfcn.h>

enum { DEFAULT_QUARANTINE = 20 << 20 };

static struct dh_region regions[DH_TRANSLATOR_RANGES];
static struct dh_guard_choice native_guard_pages;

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
    dh_child_report_native();
}

void dh_exact_init(void)
{
    dh_process.not_exact = dh_translator_start(&(struct dh_translator_client){
        .is_checked = dh_is_checked_code,
        .has_frame_pointer = has_frame_pointer,
        .on_access = dh_on_poisoned_access,
        .has_joined = &dh_tls.is_initialized,
        .on_stop = on_stop,
        .find_symbol = dh_find_libc_symbol,
        .debugger_hook = dh_find_symbol("_dl_debug_state"),
        .own_code = {dh_heap_descriptor.image_start, dh_heap_descriptor.image_end},
    });
    if (dh_process.not_exact) {
        dh_child_report_native();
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
        dh_translator_be_precise(true);
}
