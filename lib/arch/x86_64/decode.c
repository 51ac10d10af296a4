/* As much of an x86-64 instruction decoder as the runtime needs. */
#include "arch/arch.h"

#include <string.h>
#include <sys/syscall.h>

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

void dh_displace_instruction(uint8_t *to, const uint8_t *code, size_t length)
{
    memcpy(to, code, length);
    to[length] = 0xF4; /* hlt */
}

bool dh_is_breakpoint(const uint8_t *code)
{
    return *code == 0xCC;
}

bool dh_is_masked_store(const uint8_t *code)
{
    return code[0] == 0x62 && (code[3] & 7);
}

bool dh_code_spills_argument(const uint8_t *function)
{
    const uint8_t *at = function + (memcmp(function, "\xF3\x0F\x1E\xFA", 4) ? 0 : 4); /* endbr64 */
    if (memcmp(at, "\x55\x48\x89\xE5", 4) != 0) /* push rbp; mov rbp, rsp */
        return false;
    for (at += 4; *at == 0x53 || (*at == 0x41 && (at[1] & 0xFC) == 0x54);) /* push rbx, or r12 to r15 */
        at += *at == 0x53 ? 1 : 2;
    if (at[0] == 0x48 && (at[1] == 0x83 || at[1] == 0x81) &&
        (at[2] == 0xEC || at[2] == 0xC4)) /* sub or add rsp */
        at += at[1] == 0x83 ? 4 : 7;
    return at[0] == 0x48 && at[1] == 0x89 && (at[2] == 0x7D || at[2] == 0xBD); /* mov [rbp - n], rdi */
}

struct decoded {
    const uint8_t *operand;
    unsigned map;
    uint8_t opcode;
    uint8_t prefix;    /* 0x66, 0xF2, 0xF3 or 0 */
    uint8_t extension; /* the bits of a REX prefix */
    unsigned vector_width;
    bool is_evex;
};

static struct decoded decode(const uint8_t *at)
{
    struct decoded code = {.vector_width = 16};
    for (; is_one_of(*at, "\x66\x67\xF0\xF2\xF3\x26\x2E\x36\x3E\x64\x65"); at++) {
        code.prefix = is_one_of(*at, "\x66\xF2\xF3") ? *at : code.prefix;
    }
    if (*at >> 4 == 4)
        code.extension = *at++ & 15;
    if (is_one_of(*at, "\xC4\xC5\x62")) {
        uint8_t kind = at[*at == 0xC5 ? 1 : 2];
        code.is_evex = *at == 0x62;
        code.prefix = (uint8_t) "\x00\x66\xF3\xF2"[kind & 3];
        code.extension = *at == 0xC5 ? 0 : (uint8_t)((~at[1] >> 5 & 3) | (kind >> 4 & 8));
        code.vector_width <<= code.is_evex ? at[3] >> 5 & 3 : kind >> 2 & 1;
    }
    code.map = take_map(&at);
    code.opcode = *at;
    code.operand = at + 1;
    return code;
}

static unsigned width_of(struct decoded code)
{
    unsigned scalar = code.extension & 8 ? 8 : code.prefix == 0x66 && !code.map ? 2 : 4;
    if (!code.map)
        return code.opcode == 0x63                           ? 4
               : code.opcode == 0xFF && *code.operand & 0x30 ? 8
               : code.opcode & 1                             ? scalar
                                                             : 1;
    if (code.map == 3 && code.opcode == 0x16)
        return scalar;
    if (code.map != 1)
        return code.vector_width;
    if (is_one_of(code.opcode, "\xB6\xB7\xBE\xBF"))
        return code.opcode & 1 ? 2 : 1;
    if (code.opcode >> 4 == 4 || is_one_of(code.opcode, "\x2A\x6E\xAF\xB1\xB8\xBA\xBC\xBD\xC1") ||
        (code.opcode == 0x7E && code.prefix == 0x66))
        return scalar;
    if (is_one_of(code.opcode, "\x12\x13\x16\x17\x7E\xD6") || code.prefix == 0xF2)
        return 8;
    if (is_one_of(code.opcode, "\x2E\x2F"))
        return code.prefix ? 8 : 4;
    return code.prefix == 0xF3 && code.opcode < 0x60 ? 4 : code.vector_width;
}

unsigned dh_access_width(const ucontext_t *context)
{
    return width_of(decode((const uint8_t *)DH_CONTEXT_PC(context)));
}

uint32_t dh_address_registers(const ucontext_t *context)
{
    enum { RSI = 4, RDI = 5, RBP = 6 };
    static const uint8_t dwarf_numbers[] = {0, 2, 1, 3, 7, RBP, RSI, RDI, 8, 9, 10, 11, 12, 13, 14, 15};
    struct decoded code = decode((const uint8_t *)context->uc_mcontext.gregs[REG_RIP]);
    if (!code.map && code.opcode >= 0xA4 && code.opcode <= 0xAF) /* the string instructions */
        return 1U << RSI | 1U << RDI;
    if (!code.map && is_one_of(code.opcode, "\xC3\xC9\xF4")) /* ret, leave and hlt have no operand */
        return code.opcode == 0xC9 ? 1U << RBP : 0;
    unsigned mode = *code.operand >> 6;
    bool has_sib = mode != 3 && (*code.operand & 7) == 4;
    unsigned base = code.operand[has_sib] & 7;
    unsigned index = has_sib ? (code.operand[1] >> 3 & 7) | (code.extension & 2U) << 2 : 4;
    return (mode || base != 5 ? 1U << dwarf_numbers[base | (code.extension & 1U) << 3] : 0) |
           (index != 4 ? 1U << dwarf_numbers[index] : 0);
}

bool dh_is_unsafe_to_step(const ucontext_t *context)
{
    static const long calls[] = {SYS_rt_sigprocmask, SYS_rt_sigreturn, SYS_rt_sigaction,
                                 SYS_clone,          SYS_clone3,       SYS_fork,
                                 SYS_vfork,          SYS_execve,       SYS_execveat};
    const uint8_t *code = (const uint8_t *)context->uc_mcontext.gregs[REG_RIP];
    if (context->uc_mcontext.gregs[REG_RAX] == SYS_rt_sigaction && !context->uc_mcontext.gregs[REG_RSI])
        return false; /* it only asks */
    for (size_t i = 0; code[0] == 0x0F && code[1] == 0x05 && i < sizeof calls / sizeof *calls; i++)
        if (context->uc_mcontext.gregs[REG_RAX] == calls[i])
            return true;
    return false;
}

void dh_set_stepping(ucontext_t *context, bool is_on)
{
    greg_t *flags = &context->uc_mcontext.gregs[REG_EFL];
    *flags = is_on ? *flags | DH_TRAP_FLAG : *flags & ~DH_TRAP_FLAG;
}

bool dh_set_own_stepping(bool is_on)
{
    uint64_t flags = __builtin_ia32_readeflags_u64();
    __builtin_ia32_writeeflags_u64(is_on ? flags | DH_TRAP_FLAG : flags & ~(uint64_t)DH_TRAP_FLAG);
    return flags & DH_TRAP_FLAG;
}
