/* The way from translated code into the translator and back, and the start of it all. */
#include "accesses.h"
#include "block.h"
#include "code_map.h"
#include "kernel.h"
#include "signals.h"
#include "state.h"
#include "syscalls.h"
#include "tracing.h"
#include "translate.h"

#include <cpuid.h>

#define STRING(value) #value
#define NUMBER(value) STRING(value)
#define STACK_COUNT 4096
#define STACK_SHIFT 17
#define XSAVE_SIZE 2688
#define XSAVE_PARTS 0xE7 /* x87, SSE, AVX and AVX-512 */
_Static_assert(STACK_COUNT == DH_STACK_COUNT && 1 << STACK_SHIFT == DH_STACK_SIZE, "the assembly below");

static uint32_t xsave_offsets[DH_XSAVE_PARTS] = {[DH_XSAVE_XMM] = 160};

/* Takes a free stack, saves the vector registers there and calls dispatch. It gets the flags in R11, the
 * array of busy stacks in RBX, the stacks in R12, the spill area in R13 and the way back in R15. To an
 * unwinder it is a signal frame whose registers are in the spill area. */
void dh_switch_to_translator(void) DH_HIDDEN;
/* clang-format off */
__asm__(".pushsection .text\n"
    ".type dh_switch_to_translator, @function\n"
    "dh_switch_to_translator:\n"
    ".cfi_startproc\n"
    ".cfi_signal_frame\n"
    ".cfi_escape 0x0F, 3, 0x7D, 7 * 8, 0x06\n"
    ".irp reg, 0, 1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 12, 13, 14, 15, 16\n"
    ".cfi_escape 0x10, \\reg, 3, 0x7D, (\\reg * 8) | 0x80, (\\reg * 8) >> 7\n"
    ".endr\n"
    "   mov %r11, %r14\n"
    "   mov $-1, %ebp\n"
    "1: inc %ebp\n"
    "   and $" NUMBER(STACK_COUNT) " - 1, %ebp\n"
    "   mov $1, %al\n"
    "   xchg %al, (%rbx, %rbp)\n"
    "   test %al, %al\n"
    "   jnz 1b\n"
    "   lea 1(%rbp), %eax\n"
    "   shl $" NUMBER(STACK_SHIFT) ", %eax\n"
    "   lea -" NUMBER(XSAVE_SIZE) "(%r12, %rax), %rsp\n"
    "   xor %edx, %edx\n"
    ".irp word, 0, 1, 2, 3, 4, 5, 6, 7\n"
    "   mov %rdx, 512 + 8 * \\word(%rsp)\n"
    ".endr\n"
    "   mov $" NUMBER(XSAVE_PARTS) ", %eax\n"
    "   xsave64 (%rsp)\n"
    "   push $0\n" /* clears the flags for the direction and for alignment checks */
    "   popfq\n"
    "   mov %rsp, %rdi\n"
    "   mov %r14, %rsi\n"
    "   call dispatch\n"
    "   xor %edx, %edx\n"
    "   mov $" NUMBER(XSAVE_PARTS) ", %eax\n"
    "   xrstor64 (%rsp)\n"
    "   push %r14\n"
    "   popfq\n"
    "   movb $0, (%rbx, %rbp)\n"
    "   jmp *%r15\n"
    ".cfi_endproc\n"
    ".size dh_switch_to_translator, . - dh_switch_to_translator\n"
    ".popsection");
/* clang-format on */

/* The program's state, for the client and for ourselves. */
struct program_state {
    ucontext_t context;
    struct dh_machine_state machine;
};

static void gather_state(struct program_state *state, uint64_t pc, void *xsave, uint64_t flags)
{
    *state = (struct program_state){
        {.uc_mcontext = {.gregs = {[REG_RIP] = (greg_t)pc, [REG_EFL] = (greg_t)flags}, xsave}},
        {.flags = flags, .xsave = xsave, .xsave_offsets = xsave_offsets}};
    for (int reg = 0; reg < DH_GENERAL_REGISTERS; reg++) {
        state->machine.registers[reg] = dh_translator_thread.spills.registers[dh_dwarf_number(reg)];
        *dh_context_register(&state->context, dh_dwarf_number(reg)) = state->machine.registers[reg];
    }
    *(uint64_t *)&state->context.uc_sigmask = dh_translator_thread.signal_mask;
}

static enum dh_access_verdict ask_client(uint64_t pc, void *xsave, uint64_t flags)
{
    struct program_state state;
    struct dh_instruction instruction;
    struct dh_memory_access accesses[DH_ACCESSES_MAX];
    gather_state(&state, pc, xsave, flags);
    dh_translator_lock();
    size_t count =
        dh_read_instruction(pc, &instruction) ? dh_find_accesses(&instruction, &state.machine, accesses) : 0;
    dh_translator_unlock();
    return count ? dh_translator_settings.client.on_access(&state.context, accesses, count)
                 : DH_ACCESS_IS_VALID;
}

static uint64_t trace(const struct dh_exit *exit, uint64_t pc, void *xsave, uint64_t flags)
{
    struct program_state state;
    gather_state(&state, pc, xsave, flags);
    dh_call_listener(exit, &state.context, &state.machine);
    return (uint64_t)dh_hot_code(exit->site);
}

/* Each bad access takes microseconds, so a loop over a large freed block would seem to hang. */
static uint64_t check_access(uint32_t index, uint64_t pc, void *xsave, uint64_t flags)
{
    enum { BAD_ACCESSES_MAX = 100000 };
    struct dh_exit *exit = dh_exit_at(index);
    enum dh_access_verdict verdict = ask_client(pc, xsave, flags);
    if (verdict == DH_ACCESS_IS_BAD && ++exit->bad_accesses == BAD_ACCESSES_MAX) {
        dh_count_gap(DH_GAP_TOO_MANY_ERRORS);
        dh_bypass_exit(index);
    }
    return verdict == DH_ACCESS_STOPS ? dh_go_native(DH_GAP_BREAKPOINT, pc)
                                      : (uint64_t)dh_hot_code(exit->site);
}

static uint64_t take_exit(uint32_t index, uint64_t pc, bool is_direct, void *xsave, uint64_t flags)
{
    const struct dh_exit *exit = dh_exit_at(index);
    switch (exit->kind) {
    case DH_EXIT_ACCESS:
        return check_access(index, pc, xsave, flags);
    case DH_EXIT_TRACE_BEFORE:
    case DH_EXIT_TRACE_AFTER:
        return trace(exit, pc, xsave, flags);
    case DH_EXIT_SYSCALL:
        return dh_intercept_syscall(pc, flags, (uint64_t)dh_hot_code(exit->site));
    case DH_EXIT_STALE:
        dh_translator_lock();
        dh_discard_block(exit->block);
        dh_translator_unlock();
        return dh_find_continuation(pc, 0);
    case DH_EXIT_DEBUGGER:
        dh_preserve_registers(true);
        return dh_find_continuation(pc, 0);
    case DH_EXIT_UNKNOWN:
        return dh_go_native(DH_GAP_UNKNOWN_INSTRUCTION, pc);
    case DH_EXIT_TRAP:
        return dh_go_native(DH_GAP_BREAKPOINT, pc);
    case DH_EXIT_SEGMENTS:
        dh_end_translation(DH_SEGMENTS_REASON, false);
        return pc;
    default:
        return dh_find_continuation(pc, is_direct ? index : 0);
    }
}

__attribute__((used)) static void dispatch(void *xsave, uint64_t flags)
{
    struct dh_spill_area *spills = &dh_translator_thread.spills;
    const struct dh_code_mark *mark = &dh_cache.sections[DH_COLD_SECTION].marks[spills->exit];
    bool is_direct = !(mark->flags & DH_MARK_PC_IN_TARGET);
    uint64_t pc = spills->target = is_direct ? mark->pc : spills->target;
    spills->is_in_translator = true;
    dh_translator_thread.resume =
        dh_is_translating() ? take_exit(spills->exit, pc, is_direct, xsave, flags) : pc;
    spills->is_in_translator = false;
}

static void emit_thread_address(struct dh_emitter *emitter, int reg, struct dh_rm field)
{
    dh_emit(emitter, DH_OP_LOAD, 8, reg, dh_in_segment(DH_FS, dh_at(DH_NO_REGISTER, 0)));
    dh_emit(emitter, DH_OP_LEA, 8, reg, dh_at(reg, field.displacement));
}

/* RSI and RDX are its two masks. */
static void emit_sigprocmask(struct dh_emitter *emitter)
{
    dh_emit_constant(emitter, DH_RAX, SYS_rt_sigprocmask);
    dh_emit_constant(emitter, DH_RDI, SIG_SETMASK);
    dh_emit_constant(emitter, DH_R10, sizeof(uint64_t));
    DH_EMIT(emitter, 0x0F, 0x05); /* syscall */
}

/* The translator runs with all signals blocked. The parts before and after that lie in the cache, where marks
 * let a handler find the program's state, and they stay on the program's stack. */
static void emit_exit_routine(void)
{
    static const uint64_t all_signals = UINT64_MAX;
    struct dh_emitter emitter = {.section = &dh_cache.sections[DH_COLD_SECTION]};
    const uint8_t *way_back = dh_here(&emitter);
    dh_set_pc(&emitter, 0, DH_MARK_PC_IN_TARGET | DH_MARK_BUSY);
    dh_set_spilled(&emitter, UINT16_MAX);
    dh_emit_peek(&emitter, dh_bit_of(DH_RSP));
    emit_thread_address(&emitter, DH_RSI, DH_THREAD_FIELD(signal_mask));
    dh_emit_constant(&emitter, DH_RDX, 0);
    emit_sigprocmask(&emitter);
    dh_emit_reload(&emitter, UINT16_MAX);
    dh_emit_unary(&emitter, DH_OP_JUMP, 4, DH_THREAD_FIELD(resume));

    dh_exit_routine = dh_here(&emitter);
    emitter.saved = 0;
    dh_set_pc(&emitter, 0, DH_MARK_PC_IN_EXIT | DH_MARK_BUSY);
    dh_emit_spill(&emitter, UINT16_MAX);
    dh_emit_constant(&emitter, DH_RSI, (uint64_t)&all_signals);
    emit_thread_address(&emitter, DH_RDX, DH_THREAD_FIELD(signal_mask));
    emit_sigprocmask(&emitter);
    dh_emit_constant(&emitter, DH_RBX, (uint64_t)dh_cache.is_stack_busy);
    dh_emit_constant(&emitter, DH_R12, (uint64_t)dh_cache.stacks);
    emit_thread_address(&emitter, DH_R13, DH_THREAD_FIELD(spills));
    dh_emit_constant(&emitter, DH_R15, (uint64_t)way_back);
    dh_emit_constant(&emitter, DH_RAX, (uint64_t)dh_switch_to_translator);
    dh_emit_unary(&emitter, DH_OP_JUMP, 4, dh_in_register(DH_RAX));
}

static const char *check_processor(void)
{
    enum { XSAVE_LEAF = 0xD };
    unsigned eax, ebx, ecx, edx;
    __cpuid(1, eax, ebx, ecx, edx);
    if (!(ecx & bit_OSXSAVE))
        return "the processor lacks the xsave instruction";
    for (unsigned part = DH_XSAVE_YMM; part < DH_XSAVE_PARTS; part++)
        if (XSAVE_PARTS >> part & 1)
            __cpuid_count(XSAVE_LEAF, part, eax, xsave_offsets[part], ecx, edx);
    uint64_t shadow_stack = 0;
    __asm__("rdsspq %0" : "+r"(shadow_stack)); /* does nothing if there is none */
    return shadow_stack ? "the process has a shadow stack" : NULL;
}

const char *dh_translator_start(const struct dh_translator_client *client)
{
    dh_translator_settings.client = *client;
    const char *problem = check_processor();
    if (problem)
        return problem;
    if (!dh_zydis_load(client->find_symbol))
        return "it cannot load " DH_ZYDIS_PATH;
    if (!dh_code_map_refresh())
        return "it cannot read /proc";
    if ((problem = dh_cache_init()))
        return problem;
    dh_cache.map.rejoin_offset = client->has_joined - (bool *)__builtin_thread_pointer();
    emit_exit_routine();
    dh_emit_miss_routine();
    dh_begin_translation(dh_emit_return_routine((uint64_t)dh_return_instruction));
    dh_publish_marks();
    dh_syscalls_init();
    return NULL;
}
