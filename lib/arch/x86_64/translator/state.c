#include "state.h"

#include "block.h"
#include "code_map.h"
#include "kernel.h"
#include "tracing.h"
#include "translate.h"

#include <asm/prctl.h>

static void (*enter_cache)(void); /* NULL before the start and after the end */
static const char *end_reason;
static uint64_t gap_counts[DH_GAP_COUNT];

void dh_begin_translation(const uint8_t *enter_routine)
{
    enter_cache = (void (*)(void))enter_routine;
}

bool dh_is_translating(void)
{
    return __atomic_load_n(&enter_cache, __ATOMIC_RELAXED) != NULL;
}

static void discard_all_blocks(void)
{
    dh_discard_blocks((struct dh_addr_range){1, UINT64_MAX}, 1);
}

/* With no block left, each thread exits at its next branch. */
void dh_end_translation(const char *reason, bool needs_address_space)
{
    dh_translator_lock();
    bool was_translating = dh_is_translating();
    if (was_translating) {
        end_reason = reason;
        __atomic_store_n(&enter_cache, NULL, __ATOMIC_RELAXED);
        discard_all_blocks();
    }
    dh_translator_unlock();
    if (was_translating)
        dh_translator_settings.client.on_stop(needs_address_space);
}

void dh_count_gap(enum dh_gap gap)
{
    __atomic_add_fetch(&gap_counts[gap], 1, __ATOMIC_RELAXED);
}

uint64_t dh_go_native(enum dh_gap gap, uint64_t pc)
{
    dh_cancel_gap();
    dh_count_gap(gap);
    dh_translator_thread.is_native = true;
    dh_translator_thread.gap = (uint8_t)gap;
    dh_translator_thread.gap_address = pc;
    ((bool *)__builtin_thread_pointer())[dh_cache.map.rejoin_offset] = false;
    return pc;
}

void dh_cancel_gap(void)
{
    if (dh_translator_thread.gap)
        __atomic_sub_fetch(&gap_counts[dh_translator_thread.gap], 1, __ATOMIC_RELAXED);
    dh_translator_thread.gap = DH_NO_GAP;
}

bool dh_may_share_spill_area(void)
{
    for (size_t gap = 0; gap < DH_GAP_TOO_MANY_ERRORS; gap++)
        if (__atomic_load_n(&gap_counts[gap], __ATOMIC_RELAXED))
            return true;
    return dh_cache.map.was_interrupted;
}

const char *dh_translator_gap(void)
{
    static const char *const reasons[DH_GAP_COUNT] = {
        [DH_GAP_UNKNOWN_INSTRUCTION] = "a thread met an instruction that cannot be translated",
        [DH_GAP_UNREADABLE_CODE] = "a thread ran code that cannot be read",
        [DH_GAP_BREAKPOINT] = "a thread stopped in the debugger",
        [DH_GAP_SINGLE_STEPPING] = "a thread single-stepped itself",
        [DH_GAP_FOREIGN_THREAD] = "a thread was started by clone rather than by pthread_create",
        [DH_GAP_NESTED_HANDLER] = "a signal handler ran natively",
        [DH_GAP_TOO_MANY_ERRORS] = "an instruction was no longer checked after 100,000 bad accesses",
    };
    for (size_t gap = 0; !end_reason && gap < DH_GAP_COUNT; gap++)
        if (__atomic_load_n(&gap_counts[gap], __ATOMIC_RELAXED))
            return reasons[gap];
    return !end_reason && dh_cache.map.was_interrupted ? reasons[DH_GAP_BREAKPOINT] : end_reason;
}

static struct dh_code_block *find_or_translate(uint64_t pc, const struct dh_exit *exit)
{
    if (exit && exit->kind == DH_EXIT_CAREFUL)
        return dh_translate_carefully(pc, exit->count);
    struct dh_code_block *block = dh_find_code_block(pc);
    if (!block && !dh_code_range_at(pc))
        dh_code_map_refresh();
    return block ? block : dh_translate(pc);
}

uint64_t dh_find_continuation(uint64_t pc, uint32_t exit)
{
    struct dh_code_block *block = NULL;
    dh_translator_lock();
    bool can_translate = dh_is_translating() && dh_cache_has_room();
    if (can_translate)
        block = find_or_translate(pc, exit ? dh_exit_at(exit) : NULL);
    if (block && exit)
        dh_link_exit(exit, block);
    uint64_t entry = block ? (uint64_t)dh_hot_code(block->entry) : 0;
    dh_translator_unlock();
    if (can_translate)
        return entry ? entry : dh_go_native(DH_GAP_UNREADABLE_CODE, pc);
    dh_end_translation("the code cache is full", false);
    return pc;
}

void dh_translator_enter(void)
{
    void (*enter)(void) = __atomic_load_n(&enter_cache, __ATOMIC_RELAXED);
    if (!enter || dh_is_translated() || dh_translator_thread.spills.is_in_translator)
        return;
    dh_translator_thread.is_native = false;
    DH_COMPILER_BARRIER();
    enter();
}

bool dh_translator_leave(void)
{
    if (!dh_leave_cache())
        return false;
    dh_translator_thread.is_native = true;
    /* Or a leak scan would find stale pointers there. */
    dh_translator_thread.spills = (struct dh_spill_area){0};
    return true;
}

void dh_translator_leave_at(uint64_t pc)
{
    if (dh_translator_leave())
        dh_go_native(DH_GAP_BREAKPOINT, pc);
}

/* For the functions that the runtime calls from its own, translated, code. */
struct pause {
    uint64_t mask;
    bool was_translated;
};

static struct pause pause_thread(void)
{
    struct pause pause = {0};
    DH_KERNEL(rt_sigprocmask, SIG_SETMASK, (long)&(uint64_t){UINT64_MAX}, (long)&pause.mask,
              sizeof pause.mask);
    pause.was_translated = dh_translator_leave();
    return pause;
}

static void resume_thread(struct pause pause)
{
    if (pause.was_translated)
        dh_translator_enter();
    DH_KERNEL(rt_sigprocmask, SIG_SETMASK, (long)&pause.mask, 0, sizeof pause.mask);
}

void dh_preserve_registers(bool watches_code)
{
    dh_translator_lock();
    dh_translator_settings.preserves_registers = true;
    dh_translator_settings.watches_code |= watches_code;
    if (dh_is_translating())
        discard_all_blocks();
    dh_translator_unlock();
}

void dh_translator_preserve_registers(bool watches_code)
{
    const struct dh_translator_settings *settings = &dh_translator_settings;
    if (!dh_is_translating() || (settings->preserves_registers && (settings->watches_code || !watches_code)))
        return;
    struct pause pause = pause_thread();
    dh_preserve_registers(watches_code);
    resume_thread(pause);
}

void dh_trace_start(dh_trace_listener listener, bool (*is_traced)(uint64_t code))
{
    if (!dh_is_translating())
        return;
    struct pause pause = pause_thread();
    dh_tracing_init(listener);
    dh_translator_settings.is_traced = is_traced;
    dh_preserve_registers(false);
    resume_thread(pause);
}

void dh_translator_stop(const char *reason)
{
    if (!dh_is_translating())
        return;
    struct pause pause = pause_thread();
    dh_end_translation(reason, false);
    resume_thread(pause);
}

void dh_translator_rejoin(void)
{
    if (!dh_is_translating() || dh_is_translated() || dh_translator_thread.spills.is_in_translator)
        return;
    /* While it ran natively, it may have changed code without our seeing the system calls. */
    if (dh_translator_thread.gap || dh_cache.map.was_interrupted)
        dh_translator_preserve_registers(true);
    dh_translator_thread.gap = DH_NO_GAP;
    if (DH_KERNEL(arch_prctl, ARCH_SET_GS, (long)dh_cache.shadow) == 0)
        dh_translator_enter();
    else
        dh_translator_stop("the GS register cannot be set");
}

/* A fork from the cache takes the lock. One from native code may find the cache half changed. */
void dh_translator_reset_in_child(void)
{
    if (dh_translator_break_lock())
        dh_translator_stop("the process forked in the middle of a translation");
}
