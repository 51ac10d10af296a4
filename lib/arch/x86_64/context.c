/* x86-64 signal frames, system calls and stack switching. */
#include "arch/arch.h"

#include <string.h>

uint64_t *dh_context_register(ucontext_t *context, unsigned number)
{
    static const int order[DH_REGISTER_COUNT] = {REG_RAX, REG_RDX, REG_RCX, REG_RBX, REG_RSI, REG_RDI,
                                                 REG_RBP, REG_RSP, REG_R8,  REG_R9,  REG_R10, REG_R11,
                                                 REG_R12, REG_R13, REG_R14, REG_R15, REG_RIP};
    return (uint64_t *)&context->uc_mcontext.gregs[order[number]];
}

void dh_context_registers(const ucontext_t *context, uint64_t registers[DH_REGISTER_COUNT])
{
    for (unsigned i = 0; i < DH_REGISTER_COUNT; i++)
        registers[i] = *dh_context_register((ucontext_t *)context, i);
}

void dh_context_of_caller(ucontext_t *context, const uint64_t *frame)
{
    context->uc_mcontext = (mcontext_t){.gregs = {[REG_RIP] = (greg_t)DH_RETURN_ADDRESS(frame) - 1,
                                                  [REG_RSP] = (greg_t)DH_CALLER_SP(frame),
                                                  [REG_RBP] = (greg_t)*frame}};
}

void dh_restore_general_registers(ucontext_t *context, const mcontext_t *saved)
{
    memcpy(context->uc_mcontext.gregs, saved->gregs, sizeof saved->gregs);
}

bool dh_is_callee_saved(int dwarf_register)
{
    return dwarf_register == 3 || dwarf_register == DH_REGISTER_FP ||
           (dwarf_register >= 12 && dwarf_register <= 15);
}

bool dh_fault_was_write(const ucontext_t *context)
{
    return context->uc_mcontext.gregs[REG_ERR] & 2;
}

bool dh_fault_was_fetch(const ucontext_t *context)
{
    return context->uc_mcontext.gregs[REG_ERR] & 16;
}

long dh_raw_syscall(long number, const long arguments[DH_SYSTEM_CALL_ARGUMENTS])
{
    register long fourth __asm__("r10") = arguments[3];
    register long fifth __asm__("r8") = arguments[4];
    register long sixth __asm__("r9") = arguments[5];
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(arguments[0]), "S"(arguments[1]), "d"(arguments[2]), "r"(fourth), "r"(fifth),
                       "r"(sixth)
                     : "rcx", "r11", "memory");
    return number;
}

void dh_system_call_arguments(const ucontext_t *context, long arguments[DH_SYSTEM_CALL_ARGUMENTS])
{
    static const int order[DH_SYSTEM_CALL_ARGUMENTS] = {REG_RDI, REG_RSI, REG_RDX, REG_R10, REG_R8, REG_R9};
    for (int i = 0; i < DH_SYSTEM_CALL_ARGUMENTS; i++)
        arguments[i] = context->uc_mcontext.gregs[order[i]];
}

/* Around a function in assembly that keeps a frame pointer. */
#define BEGIN_FUNCTION(name) \
    ".pushsection .text\n.globl " #name "\n.hidden " #name "\n.type " #name ", @function\n" #name \
    ":\n.cfi_startproc\n" \
    "push %rbp\n.cfi_def_cfa_offset 16\n.cfi_offset %rbp, -16\nmov %rsp, %rbp\n.cfi_def_cfa_register %rbp\n"
#define END_FUNCTION(name, way_out) \
    "leave\n.cfi_def_cfa %rsp, 8\n" way_out "\n.cfi_endproc\n.size " #name ", . - " #name "\n.popsection"

__asm__(BEGIN_FUNCTION(dh_call_on_stack) "mov %rdx, %rsp\ncall *%rsi\n" END_FUNCTION(dh_call_on_stack,
                                                                                     "ret"));

/* The registers are saved as a va_list expects them: six words, then eight vectors. */
#define EACH_ARGUMENT(word, vector) \
    word(rdi, 0) word(rsi, 8) word(rdx, 16) word(rcx, 24) word(r8, 32) word(r9, 40) word(rax, 176) vector(0) \
        vector(1) vector(2) vector(3) vector(4) vector(5) vector(6) vector(7)
#define SAVE_WORD(name, at) "mov %" #name ", " #at "(%rsp)\n"
#define LOAD_WORD(name, at) "mov " #at "(%rsp), %" #name "\n"
#define SAVE_VECTOR(index) "movups %xmm" #index ", 48+16*" #index "(%rsp)\n"
#define LOAD_VECTOR(index) "movups 48+16*" #index "(%rsp), %xmm" #index "\n"

/* clang-format off */
__asm__(BEGIN_FUNCTION(dh_variadic_trampoline)
    "sub $192, %rsp\n"
    EACH_ARGUMENT(SAVE_WORD, SAVE_VECTOR)
    "mov %rsp, %rdi\n"
    "mov %rbp, %rsi\n"
    "call *%r11\n"
    "mov %rax, %r11\n"
    EACH_ARGUMENT(LOAD_WORD, LOAD_VECTOR)
    END_FUNCTION(dh_variadic_trampoline, "jmp *%r11"));
/* clang-format on */

void dh_va_start_from_regs(va_list arguments, const long *words, const uint64_t *frame, unsigned named)
{
    struct list {
        unsigned next_word, next_vector;
        const void *on_stack, *in_registers;
    };
    *(struct list *)arguments =
        (struct list){named * sizeof *words, DH_SYSTEM_CALL_ARGUMENTS * sizeof *words, frame + 2, words};
}

struct dh_signal_frame dh_signal_frame_of(const ucontext_t *context)
{
    const struct _fpx_sw_bytes *extension =
        (const void *)((const char *)(context->uc_mcontext.fpregs + 1) - sizeof *extension);
    size_t size = extension->magic1 == FP_XSTATE_MAGIC1 ? extension->extended_size
                                                        : sizeof *context->uc_mcontext.fpregs;
    return (struct dh_signal_frame){(uint64_t)context - sizeof(void *), (uint64_t)context->uc_mcontext.fpregs,
                                    (uint64_t)context->uc_mcontext.fpregs + size};
}

int64_t dh_signal_frame_shift(const ucontext_t *context)
{
    enum { VECTOR_STATE_ALIGNMENT = 64 };
    return (int64_t)(DH_CONTEXT_SP(context) - DH_RED_ZONE - dh_signal_frame_of(context).end) &
           -VECTOR_STATE_ALIGNMENT;
}

void dh_jump_to_handler(int signal, siginfo_t *info, ucontext_t *context, dh_signal_handler handler,
                        uint64_t mask, dh_signal_receiver receive, int64_t shift)
{
    struct dh_signal_frame frame = dh_signal_frame_of(context);
    context->uc_mcontext.fpregs = (void *)((char *)context->uc_mcontext.fpregs + shift);
    char *moved = (char *)frame.start + shift;
    if (shift)
        memcpy(moved, (const void *)frame.start, frame.end - frame.start);
    register uint64_t fifth __asm__("r8") = mask;
    __asm__ volatile("mov %0, %%rsp; jmp *%1"
                     :
                     : "r"(moved), "r"(receive), "D"(signal), "S"((char *)info + shift),
                       "d"((char *)context + shift), "c"(handler), "r"(fifth)
                     : "memory");
    __builtin_unreachable();
}

uint64_t dh_context_trampoline(void)
{
    static uint64_t trampoline;
    static ucontext_t context;
    static uint64_t stack[16];
    static bool started;
    if (!__atomic_exchange_n(&started, true, __ATOMIC_RELAXED)) {
        context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
        makecontext(&context, NULL, 0);
        trampoline = *(const uint64_t *)context.uc_mcontext.gregs[REG_RSP];
    }
    return trampoline;
}

/* Unwinders know a signal frame by exactly these instructions. */
__asm__(".pushsection .text\n"
        "nop\n"
        "dh_return_from_signal:\n"
        "movq $15, %rax\n"
        "syscall\n"
        ".popsection");
void dh_return_from_signal(void) __attribute__((visibility("hidden")));

struct dh_kernel_action dh_kernel_action_for(dh_signal_handler handler)
{
    enum { HAS_RESTORER = 0x04000000 };
    return (struct dh_kernel_action){handler, SA_SIGINFO | SA_RESTART | SA_ONSTACK | HAS_RESTORER,
                                     dh_return_from_signal, UINT64_MAX};
}
