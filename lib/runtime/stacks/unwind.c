#include "runtime/stacks/unwind.h"

#include "arch/arch.h"
#include "base/procfs.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/dso.h"
#include "runtime/os/process.h"
#include "runtime/os/seccomp_eval.h"
#include "runtime/os/signal_masks.h"
#include "runtime/stacks/cfi.h"
#include "runtime/stacks/modules.h"

#include <errno.h>
#include <sys/auxv.h>
#include <unwind.h>

enum { RULE_BITS = 14, FRAME_SIZE_MAX = 1 << 28 };

union rule {
    uint64_t word;
    struct {
        int64_t cfa_offset : 27;
        uint64_t is_uncounted : 1; /* does not count towards the limit */
        int64_t bp_offset : 16;
        uint64_t step : 3;
        uint64_t kind : 3; /* enum dh_module_kind */
        uint64_t module : 14;
    };
};

/* Threads write here without a lock. The check word detects a torn entry. */
static struct {
    uint64_t check;
    uint64_t rule;
} cache[1 << RULE_BITS];

void dh_unwind_on_free(const void *data)
{
    if (!dh_module_close(data))
        return;
    for (size_t i = 0; i < DH_COUNT(cache); i++)
        if (cache[i].check)
            cache[i].check = cache[i].rule = 0;
    __atomic_add_fetch(&dh_module_epoch, 1, __ATOMIC_RELEASE);
}

DH_INLINE size_t bucket_of(uint64_t address)
{
    return (address * UINT64_C(0x9E3779B97F4A7C15)) >> (64 - RULE_BITS);
}

/* Without inlining, template frames alone can fill the frame limit, so such frames are not counted. */
static bool is_unoptimised_cxx(const struct dh_rt_module *module, struct dh_frame_rule rule)
{
    if (rule.step != DH_CFA_FROM_BP || module->kind != DH_MODULE_USER || !module->link ||
        !dh_code_spills_argument((const uint8_t *)rule.function))
        return false;
    struct dh_dso dso = dh_dso_of("", module->link->l_addr, module->link->l_ld);
    return dh_dso_needs(&dso, "libstdc++") || dh_dso_needs(&dso, "libc++");
}

DH_COLD static union rule compute_rule(uint64_t return_address)
{
    uint32_t index = dh_module_at(return_address - 1);
    if (!index)
        return (union rule){.step = DH_CFA_END}; /* not cached: a module may be loaded there later */
    struct dh_frame_rule found = dh_cfi_rule(dh_modules[index]->unwind_index, return_address - 1);
    union rule rule = {.cfa_offset = found.cfa_offset,
                       .bp_offset = found.bp_offset,
                       .is_uncounted = is_unoptimised_cxx(dh_modules[index], found),
                       .step = found.step,
                       .kind = dh_modules[index]->kind,
                       .module = index};
    if (rule.cfa_offset != found.cfa_offset || rule.bp_offset != found.bp_offset)
        rule.step = DH_CFA_UNSUPPORTED;
    if (rule.kind == DH_MODULE_LIBC && return_address == dh_context_trampoline())
        rule.step = DH_CFA_END;
    size_t at = bucket_of(return_address);
    at ^= cache[at].check != 0 && (cache[at ^ 1].check == 0 || (return_address & 1));
    __atomic_store_n(&cache[at].rule, rule.word, __ATOMIC_RELAXED);
    __atomic_store_n(&cache[at].check, rule.word ^ return_address, __ATOMIC_RELAXED);
    return rule;
}

DH_INLINE union rule rule_for(uint64_t return_address)
{
    size_t bucket = bucket_of(return_address);
    for (size_t way = 0; way < 2; way++) {
        uint64_t rule = __atomic_load_n(&cache[bucket ^ way].rule, __ATOMIC_RELAXED);
        if (DH_LIKELY((__atomic_load_n(&cache[bucket ^ way].check, __ATOMIC_RELAXED) ^ rule) ==
                      return_address))
            return (union rule){rule};
    }
    return compute_rule(return_address);
}

bool dh_is_library_code(uint64_t address)
{
    return (enum dh_module_kind)rule_for(address).kind >= DH_MODULE_LIBC;
}

/* LLDB compiles an expression to a function that is in no module, and has it return to the program's entry
 * point. */
bool dh_is_debugger_call(dh_frame_ptr frame)
{
    uint64_t callers_frame[2] = {0};
    if (!frame || dh_module_at(DH_RETURN_ADDRESS(frame)))
        return false;
    int saved = errno;
    dh_proc_read_memory(0, *frame, callers_frame, sizeof callers_frame);
    errno = saved;
    return dh_is_gdb_call(frame) || DH_RETURN_ADDRESS(callers_frame) == getauxval(AT_ENTRY);
}

DH_INLINE void add_frame(struct dh_walk *walk, union rule rule, uint64_t return_address)
{
    walk->frames[walk->count] =
        (uint64_t)rule.module << DH_FRAME_MODULE_SHIFT | DH_FRAME_ADDRESS(return_address);
    walk->count += rule.kind != DH_MODULE_OWN;
    walk->limit += rule.is_uncounted && walk->limit < walk->max_limit;
}

/* libgcc's unwinder starts at our own frame, so it must skip the frames up to `sp`. */
struct fallback_state {
    struct dh_walk *walk;
    uint64_t sp;
    bool passed;
};

static _Unwind_Reason_Code on_libgcc_frame(struct _Unwind_Context *context, void *argument)
{
    struct fallback_state *fallback_state = argument;
    int is_exact = 0;
    uint64_t address = _Unwind_GetIPInfo(context, &is_exact);
    if (!fallback_state->passed) {
        fallback_state->passed = _Unwind_GetCFA(context) == fallback_state->sp;
        return _URC_NO_REASON;
    }
    if (!address)
        return _URC_END_OF_STACK;
    union rule rule = rule_for(address + (is_exact != 0));
    add_frame(fallback_state->walk, rule, address + (is_exact != 0));
    fallback_state->walk->truncated = fallback_state->walk->count == fallback_state->walk->limit;
    return fallback_state->walk->truncated || rule.step == DH_CFA_END ? _URC_END_OF_STACK : _URC_NO_REASON;
}

struct walker {
    struct dh_walk *walk;
    dh_frame_ptr start; /* NULL after a signal: nothing is cached, and reads are fault-safe */
    uint64_t pc;
    uint64_t sp;
    uint64_t bp_slot; /* the frame pointer is only read if a rule needs it */
    size_t checks;
    bool cacheable;
    uint64_t readable_end; /* the stack can be read up to here without asking the kernel */
};

extern void *__libc_stack_end;

/* Unwind tables can be wrong about a stack that the program has switched to itself, and then lead past its
 * end. The thread's own stack ends where its control block is, or for the first thread where the arguments
 * are. */
static uint64_t end_of_readable_stack(uint64_t sp)
{
    enum { STACK_SIZE = 8 << 20 };
    uint64_t thread = (uint64_t)__builtin_thread_pointer();
    uint64_t end = (uint64_t)__libc_stack_end - sp < STACK_SIZE      ? (uint64_t)__libc_stack_end
                   : thread - sp < STACK_SIZE && dh_thread_id() != 1 ? thread
                                                                     : sp;
    return dh_round_up(end + 1, DH_PAGE);
}

/* Asks the kernel once for each page. A seccomp filter may refuse the quick way. */
static uint64_t read_doubtful_word(struct walker *walker, uint64_t address)
{
    uint64_t value = 0;
    if (address % sizeof value || dh_is_sandboxed()) {
        dh_proc_read_memory(0, address, &value, sizeof value);
        return value;
    }
    uint64_t page_end = dh_round_up(address + 1, DH_PAGE);
    if (page_end != walker->readable_end && (address < DH_PAGE || !dh_is_readable(address)))
        return 0;
    walker->readable_end = page_end;
    return *(const uint64_t *)address;
}

DH_INLINE uint64_t read_stack(struct walker *walker, uint64_t address)
{
    uint64_t value = 0;
    if (!walker->start)
        return read_doubtful_word(walker, address);
    if (DH_UNLIKELY(address + sizeof value > walker->readable_end)) {
        if (!dh_is_readable(address))
            return 0;
        walker->readable_end = dh_round_up(address + sizeof value, DH_PAGE);
    }
    value = *(const uint64_t *)address;
    uint64_t distance = (address - (uint64_t)walker->start) / sizeof value;
    struct dh_stack_checks *group =
        &walker->walk->checks[walker->checks / DH_CHECK_GROUP % DH_COUNT(walker->walk->checks)];
    walker->cacheable &= distance <= UINT16_MAX;
    group->offsets[walker->checks % DH_CHECK_GROUP] = (uint16_t)distance;
    group->values[walker->checks++ % DH_CHECK_GROUP] = value;
    return value;
}

/* The pc in a signal context is that of the next instruction. Adding 1 makes it work like a return
 * address. */
DH_INLINE void resume_at(struct walker *walker, uint64_t context)
{
    walker->pc = read_stack(walker, context + DH_CONTEXT_PC_OFFSET) + 1;
    walker->sp = read_stack(walker, context + DH_CONTEXT_SP_OFFSET);
    walker->bp_slot = context + DH_CONTEXT_FP_OFFSET;
}

/* Returns false at the end of the stack. */
DH_INLINE bool step_out(struct walker *walker, union rule rule)
{
    uint64_t cfa = walker->sp + (uint64_t)rule.cfa_offset;
    if (DH_UNLIKELY(rule.step != DH_CFA_FROM_SP)) {
        if (rule.step == DH_CFA_SIGNAL) {
            resume_at(walker, walker->sp);
            return true;
        }
        uint64_t bp = rule.step <= DH_CFA_REALIGNED ? read_stack(walker, walker->bp_slot) : 0;
        if (bp - walker->sp >= FRAME_SIZE_MAX)
            return false;
        cfa = bp + (uint64_t)rule.cfa_offset;
        if (rule.step == DH_CFA_REALIGNED) {
            cfa = read_stack(walker, cfa);
            walker->bp_slot = bp;
        }
    }
    if (DH_UNLIKELY(cfa - walker->sp - 1 >= FRAME_SIZE_MAX))
        return false;
    walker->bp_slot = rule.bp_offset ? cfa + (uint64_t)rule.bp_offset : walker->bp_slot;
    walker->sp = cfa;
    walker->pc = read_stack(walker, cfa + (uint64_t)DH_RETURN_ADDRESS_OFFSET);
    return walker->pc != 0;
}

DH_INLINE void walk_frames(struct walker *walker)
{
    struct dh_walk *walk = walker->walk;
    for (;;) {
        union rule rule = rule_for(walker->pc);
        add_frame(walk, rule, walker->pc);
        walk->truncated = walk->count == walk->limit && rule.step != DH_CFA_END;
        if (walk->count == walk->limit)
            break;
        if (DH_UNLIKELY(rule.step == DH_CFA_UNSUPPORTED) && walker->start) {
            _Unwind_Backtrace(on_libgcc_frame, &(struct fallback_state){walk, walker->sp, false});
            walker->cacheable = false;
        }
        if (!step_out(walker, rule))
            break;
    }
    while (walker->start && walker->checks % DH_CHECK_GROUP)
        read_stack(walker, (uint64_t)&DH_RETURN_ADDRESS(walker->start)); /* fills the last group */
    size_t groups = walker->checks / DH_CHECK_GROUP;
    walk->check_groups = walker->cacheable && groups <= DH_COUNT(walk->checks) ? groups : 0;
}

__attribute__((nonnull)) void dh_unwind(dh_frame_ptr frame, struct dh_walk *walk)
{
    struct walker walker = {walk,
                            frame,
                            0,
                            (uint64_t)DH_CALLER_SP(frame),
                            (uint64_t)frame,
                            0,
                            true,
                            end_of_readable_stack((uint64_t)&DH_RETURN_ADDRESS(frame))};
    walk->count = 0;
    walker.pc = read_stack(&walker, (uint64_t)&DH_RETURN_ADDRESS(frame));
    walk_frames(&walker);
}

void dh_unwind_interrupted(const ucontext_t *context, struct dh_walk *walk)
{
    struct walker walker = {.walk = walk};
    walk->count = 0;
    resume_at(&walker, (uint64_t)context);
    /* After a call through a bad pointer, the return address is still on top of the stack. */
    if (!dh_module_at(walker.pc - 1) && dh_module_at(read_stack(&walker, DH_ENTRY_RETURN_SLOT(context)))) {
        add_frame(walk, (union rule){0}, walker.pc);
        walker.pc = read_stack(&walker, DH_ENTRY_RETURN_SLOT(context));
        walker.sp += DH_CALL_PUSH;
    }
    walk_frames(&walker);
}

uint64_t dh_unwind_to(ucontext_t *context, uint64_t address)
{
    struct walker caller = {0};
    struct walker frame;
    resume_at(&caller, (uint64_t)context);
    do {
        frame = caller;
        if (!step_out(&caller, rule_for(caller.pc)))
            return 0;
    } while (caller.sp + (uint64_t)DH_RETURN_ADDRESS_OFFSET < address);
    *dh_context_register(context, DH_REGISTER_FP) = read_stack(&caller, frame.bp_slot);
    *dh_context_register(context, DH_REGISTER_SP) = frame.sp;
    *dh_context_register(context, DH_REGISTER_PC) = frame.pc - 1;
    return caller.sp + (uint64_t)DH_RETURN_ADDRESS_OFFSET;
}

struct search {
    uint64_t marker;
    bool passed_program;
    bool in_own_frame;
    bool arrived;
};

static _Unwind_Reason_Code visit(struct _Unwind_Context *context, void *argument)
{
    struct search *search = argument;
    search->arrived = _Unwind_GetCFA(context) > search->marker;
    if (search->arrived)
        return _URC_END_OF_STACK;
    search->in_own_frame = dh_is_own_code(_Unwind_GetIP(context));
    search->passed_program |= !search->in_own_frame;
    return _URC_NO_REASON;
}

bool dh_is_reentered(const void *marker)
{
    struct search search = {.marker = (uint64_t)marker};
    if (!marker)
        return false;
    _Unwind_Backtrace(visit, &search);
    /* An incomplete walk proves nothing. Assume re-entry then, because endless recursion would be worse. */
    return !search.arrived || (search.passed_program && search.in_own_frame);
}
