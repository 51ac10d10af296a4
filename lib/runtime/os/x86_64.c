#include "runtime/os/x86_64.h"

#include "base/basics.h"

#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

void dh_context_registers(const ucontext_t *context, uint64_t registers[DH_REGISTER_COUNT])
{
    static const int order[DH_REGISTER_COUNT] = {REG_RAX, REG_RDX, REG_RCX, REG_RBX, REG_RSI, REG_RDI,
                                                 REG_RBP, REG_RSP, REG_R8,  REG_R9,  REG_R10, REG_R11,
                                                 REG_R12, REG_R13, REG_R14, REG_R15, REG_RIP};
    for (int i = 0; i < DH_REGISTER_COUNT; i++)
        registers[i] = (uint64_t)context->uc_mcontext.gregs[order[i]];
}

bool dh_is_callee_saved(int dwarf_register)
{
    return dwarf_register == 3 || dwarf_register == DH_DWARF_BP ||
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

void dh_redo_system_call(ucontext_t *context, long number)
{
    greg_t *saved = context->uc_mcontext.gregs;
    register long fourth __asm__("r10") = saved[REG_R10];
    register long fifth __asm__("r8") = saved[REG_R8];
    register long sixth __asm__("r9") = saved[REG_R9];
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(saved[REG_RDI]), "S"(saved[REG_RSI]), "d"(saved[REG_RDX]), "r"(fourth), "r"(fifth),
                       "r"(sixth)
                     : "rcx", "r11", "memory");
    saved[REG_RAX] = number;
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

bool dh_code_jumps_to(uint64_t start, size_t size, uint64_t destination)
{
    enum { JUMP_NEAR = 0xE9, JUMP_SHORT = 0xEB, WRAPPER_MAX = 96 };
    const uint8_t *code = (const uint8_t *)start;
    for (size_t at = 0; size <= WRAPPER_MAX && at + 2 <= size; at++) {
        int32_t distance = 0;
        if (code[at] == JUMP_NEAR && at + 5 <= size)
            memcpy(&distance, code + at + 1, sizeof distance);
        if ((distance && start + at + 5 + (uint64_t)distance == destination) ||
            (code[at] == JUMP_SHORT && start + at + 2 + (uint64_t)(int8_t)code[at + 1] == destination))
            return true;
    }
    return false;
}

static bool is_one_of(uint8_t byte, const char *set)
{
    return byte && strchr(set, byte);
}

/* The ModRM byte with its SIB byte and displacement; 0 if it is relative to the instruction. */
static size_t operand_length(const uint8_t *operand)
{
    unsigned mode = operand[0] >> 6;
    unsigned base = operand[0] & 7;
    bool has_sib = mode != 3 && base == 4;
    if (mode == 0 && base == 5)
        return 0;
    bool long_displacement = mode == 2 || (mode == 0 && has_sib && (operand[1] & 7) == 5);
    return 1 + (size_t)has_sib + (long_displacement ? 4 : mode == 1);
}

/* Skips an escape or a VEX or EVEX prefix, and returns the opcode map. */
static unsigned take_map(const uint8_t **at)
{
    const uint8_t *code = *at;
    switch (code[0]) {
    case 0x0F:
        *at += code[1] == 0x38 || code[1] == 0x3A ? 2 : 1;
        return code[1] == 0x38 ? 2 : code[1] == 0x3A ? 3 : 1;
    case 0xC5:
        *at += 2;
        return 1;
    case 0xC4:
        *at += 3;
        return code[1] & 0x1F;
    case 0x62:
        *at += 4;
        return code[1] & 7;
    default:
        return 0;
    }
}

static bool is_plain_store(uint8_t opcode, uint8_t operand)
{
    if (opcode == 0xFF)
        return (operand >> 3 & 7) <= 1; /* inc and dec, but not call and push */
    return (opcode < 0x40 && (opcode & 7) < 2) || (opcode >= 0x80 && opcode <= 0x8C) ||
           (opcode >= 0xD0 && opcode <= 0xDF) || is_one_of(opcode, "\xC0\xC1\xC6\xC7\xF6\xF7\xFE");
}

size_t dh_store_length(const uint8_t *code)
{
    const uint8_t *at = code;
    bool is_16_bit = false;
    while (is_one_of(*at, "\x66\x67\xF0\xF2\xF3\x26\x2E\x36\x3E\x64\x65"))
        is_16_bit |= *at++ == 0x66;
    if (*at >> 4 == 4)
        is_16_bit &= !(*at++ & 8);
    unsigned map = take_map(&at);
    uint8_t opcode = *at++;
    if (map == 0 && is_one_of(opcode, "\xA4\xA5\xAA\xAB")) /* movs and stos */
        return (size_t)(at - code);
    if (!operand_length(at) || (map == 0 && !is_plain_store(opcode, *at)))
        return 0;
    size_t immediate = map == 3 || (map == 1 && is_one_of(opcode, "\xA4\xAC\xBA")) ||
                       (map == 0 && is_one_of(opcode, "\x80\x83\xC0\xC1\xC6"));
    if (map == 0 && is_one_of(opcode, "\x81\xC7"))
        immediate = is_16_bit ? 2 : 4;
    return (size_t)(at - code) + operand_length(at) + immediate;
}

bool dh_is_masked_store(const uint8_t *code)
{
    return code[0] == 0x62 && (code[3] & 7);
}

/* Unwinders know a signal frame by exactly these instructions. */
__asm__(".pushsection .text\n"
        "nop\n"
        "dh_return_from_signal:\n"
        "movq $15, %rax\n"
        "syscall\n"
        ".popsection");
void dh_return_from_signal(void) DH_HIDDEN;

dh_signal_handler dh_install_reserved_handler(int signal, dh_signal_handler handler)
{
    enum { HAS_RESTORER = 0x04000000 };
    struct {
        dh_signal_handler handler;
        unsigned long flags;
        void (*restorer)(void);
        uint64_t mask;
    } previous = {0}, action = {handler, SA_SIGINFO | SA_RESTART | SA_ONSTACK | HAS_RESTORER,
                                dh_return_from_signal, UINT64_MAX};
    syscall(SYS_rt_sigaction, signal, &action, &previous, sizeof action.mask);
    return previous.handler;
}
