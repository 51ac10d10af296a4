#include "signals.h"

#include "block.h"
#include "format/translation.h"
#include "kernel.h"
#include "state.h"
#include "translate.h"

#include <string.h>

enum { ZERO_FLAG = 0x40 };

/* The actions whose handlers do not know of the translator: glibc's own, and those of a program that makes
 * the system call itself. */
static struct dh_kernel_action wrapped[NSIG];

static bool read_own_memory(void *unused, uint64_t address, void *buffer, size_t length)
{
    (void)unused;
    memcpy(buffer, (const void *)address, length);
    return true;
}

static const struct dh_translation_reader own_cache = {&dh_cache.map, read_own_memory, NULL};

/* Carries out the loope or loopne at the pc, which jumps over two bytes. */
static void finish_round(greg_t *saved)
{
    enum { LOOPE = 0xE1, ADDRESS_SIZE = 0x67 };
    const uint8_t *code = (const uint8_t *)saved[REG_RIP];
    bool is_32_bit = *code == ADDRESS_SIZE;
    saved[REG_RCX] = is_32_bit ? (uint32_t)(saved[REG_RCX] - 1) : saved[REG_RCX] - 1;
    bool is_taken = saved[REG_RCX] && (code[is_32_bit] == LOOPE) == ((saved[REG_EFL] & ZERO_FLAG) != 0);
    saved[REG_RIP] += is_32_bit + (is_taken ? 4 : 2);
}

static void restore_program_state(struct dh_code_mark mark, ucontext_t *context)
{
    struct dh_spill_area *spills = &dh_translator_thread.spills;
    greg_t *saved = context->uc_mcontext.gregs;
    if (mark.flags & DH_MARK_MID_ROUND) {
        finish_round(saved);
        dh_find_mark(own_cache, (uint64_t)saved[REG_RIP], &mark);
    }
    uint64_t registers[DH_REGISTER_COUNT];
    dh_context_registers(context, registers);
    dh_apply_mark(own_cache, mark, spills, registers);
    for (unsigned i = 0; i < DH_REGISTER_COUNT; i++)
        *dh_context_register(context, i) = registers[i];
    if (mark.flags & DH_MARK_FLAGS_SPILLED)
        saved[REG_EFL] = (greg_t)dh_unspill_flags((uint64_t)saved[REG_EFL], spills);
    *spills = (struct dh_spill_area){0}; /* or a leak scan would find stale pointers there */
}

/* Only the translator's own code uses GS, and it faults only for a wild address. A quick check then counts as
 * failed. A lookup leaves the branch to fault natively. */
static void survive_own_fault(struct dh_code_mark mark, ucontext_t *context)
{
    greg_t *saved = context->uc_mcontext.gregs;
    struct dh_decoded decoded;
    dh_zydis_decode((const uint8_t *)saved[REG_RIP], ZYDIS_MAX_INSTRUCTION_LENGTH, &decoded);
    if (decoded.info.mnemonic == ZYDIS_MNEMONIC_TEST) {
        saved[REG_RIP] += decoded.info.length;
        saved[REG_EFL] &= ~ZERO_FLAG;
        return;
    }
    restore_program_state(mark, context);
    dh_go_native(DH_GAP_UNREADABLE_CODE, (uint64_t)saved[REG_RIP]);
}

/* Whether the thread left the cache only to raise this signal. */
static bool has_just_left(int signal, uint64_t pc)
{
    return dh_translator_thread.gap && !dh_translator_thread.spills.is_in_translator &&
           (pc == dh_translator_thread.gap_address ||
            (signal == SIGTRAP && pc == dh_translator_thread.gap_address + 1));
}

enum dh_interrupted dh_translator_recover(int signal, siginfo_t *info, ucontext_t *context)
{
    uint64_t pc = (uint64_t)context->uc_mcontext.gregs[REG_RIP];
    bool is_fault = info->si_code > 0 && (signal == SIGSEGV || signal == SIGBUS);
    struct dh_code_mark mark;
    if (!dh_find_mark(own_cache, pc, &mark)) {
        if (!has_just_left(signal, pc))
            return DH_IN_NATIVE_CODE;
    } else if (is_fault && *(const uint8_t *)pc == DH_GS) {
        survive_own_fault(mark, context);
        return DH_IN_OWN_FAULT;
    } else {
        restore_program_state(mark, context);
        if (info->si_code > 0 && (uint64_t)info->si_addr == pc)
            info->si_addr = (void *)context->uc_mcontext.gregs[REG_RIP];
    }
    dh_cancel_gap();
    return DH_IN_CACHE;
}

/* The signal has interrupted the native start of another handler, whose context may still depend on the spill
 * area. So that area is kept, and the thread returns natively. */
__attribute__((noinline)) static void run_nested_handler(int signal, siginfo_t *info, void *context,
                                                         dh_signal_handler handler)
{
    struct dh_translator_thread before = dh_translator_thread;
    dh_translator_enter();
    handler(signal, info, context);
    if (dh_translator_leave())
        dh_translator_thread = before;
}

void dh_translator_run_handler(int signal, siginfo_t *info, void *context, dh_signal_handler handler)
{
    bool is_nested = dh_is_translating() && !dh_is_translated() && !dh_translator_thread.is_native &&
                     !dh_translator_thread.spills.is_in_translator;
    if (is_nested && !dh_may_share_spill_area()) {
        run_nested_handler(signal, info, context, handler);
        return;
    }
    if (is_nested)
        dh_count_gap(DH_GAP_NESTED_HANDLER);
    handler(signal, info, context);
}

static void wrapper(int signal, siginfo_t *info, void *context)
{
    enum dh_interrupted where = dh_translator_recover(signal, info, context);
    if (where == DH_IN_CACHE)
        dh_translator_enter();
    if (where != DH_IN_OWN_FAULT)
        dh_translator_run_handler(signal, info, context, wrapped[signal].handler);
}

bool dh_is_foreign_handler(const struct dh_kernel_action *action)
{
    struct dh_addr_range own = dh_translator_settings.client.own_code;
    return (uintptr_t)action->handler > (uintptr_t)SIG_IGN &&
           (uint64_t)action->handler - own.start >= own.end - own.start;
}

long dh_change_action(int signal, struct dh_kernel_action *action, struct dh_kernel_action *before,
                      long mask_size)
{
    dh_translator_lock();
    struct dh_kernel_action old = wrapped[(unsigned)signal % NSIG];
    if (action && signal > 0 && signal < NSIG && dh_is_foreign_handler(action)) {
        wrapped[signal] = *action;
        action->handler = wrapper;
        action->flags |= SA_SIGINFO;
    }
    long result = DH_KERNEL(rt_sigaction, signal, (long)action, (long)before, mask_size);
    if (result == 0 && before && before->handler == wrapper) {
        before->handler = old.handler;
        before->flags &= old.flags | ~(unsigned long)SA_SIGINFO;
    }
    dh_translator_unlock();
    return result;
}

/* A signal may undo the call's start, so this may see a context twice. */
void dh_resume_in_cache(ucontext_t *context)
{
    greg_t *saved = context->uc_mcontext.gregs;
    uint64_t pc = (uint64_t)saved[REG_RIP];
    if (saved[REG_EFL] & DH_TRAP_FLAG)
        dh_go_native(DH_GAP_SINGLE_STEPPING, pc);
    else if (!dh_is_in_cache(pc))
        saved[REG_RIP] = (greg_t)dh_find_continuation(pc, 0);
}
