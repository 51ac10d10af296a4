#include "instruction.h"

#include <string.h>

/* Below this, a displacement with only an index is an offset from a pointer. Above, it is a global array. */
enum { LOWEST_GLOBAL = 1 << 16 };

/* The general register that `reg` is a part of, or DH_NO_REGISTER. */
static int general_register(ZydisRegister reg)
{
    if (reg >= ZYDIS_REGISTER_AX && reg <= ZYDIS_REGISTER_R15)
        return (int)(reg - ZYDIS_REGISTER_AX) % DH_GENERAL_REGISTERS;
    if (reg >= ZYDIS_REGISTER_AL && reg <= ZYDIS_REGISTER_R15B)
        return (int)(reg - (reg < ZYDIS_REGISTER_AH ? ZYDIS_REGISTER_AL : ZYDIS_REGISTER_AH));
    return DH_NO_REGISTER;
}

static struct dh_rm rm_of(const ZydisDecodedInstruction *info, const ZydisDecodedOperand *operand)
{
    if (operand->type == ZYDIS_OPERAND_TYPE_REGISTER)
        return dh_in_register(general_register(operand->reg.value));
    return (struct dh_rm){
        .base =
            (int8_t)(operand->mem.base == ZYDIS_REGISTER_RIP ? DH_RIP : general_register(operand->mem.base)),
        .index = (int8_t)general_register(operand->mem.index),
        .scale = (uint8_t)(operand->mem.scale ? __builtin_ctz(operand->mem.scale) : 0),
        .segment = operand->mem.segment == ZYDIS_REGISTER_FS ? DH_FS : 0,
        .is_32_bit = info->address_width == 32,
        .displacement = (int32_t)operand->mem.disp.value};
}

static enum dh_flow flow_of_branch(const struct dh_decoded *decoded)
{
    const ZydisDecodedInstruction *info = &decoded->info;
    bool is_direct = decoded->operands[0].type == ZYDIS_OPERAND_TYPE_IMMEDIATE;
    if (info->meta.branch_type == ZYDIS_BRANCH_TYPE_FAR || info->operand_width == 16)
        return DH_FLOW_UNKNOWN;
    if (info->mnemonic == ZYDIS_MNEMONIC_RET)
        return DH_FLOW_RETURN;
    if (info->mnemonic == ZYDIS_MNEMONIC_CALL)
        return is_direct ? DH_FLOW_CALL : DH_FLOW_INDIRECT_CALL;
    if (info->mnemonic == ZYDIS_MNEMONIC_JMP)
        return is_direct ? DH_FLOW_JUMP : DH_FLOW_INDIRECT_JUMP;
    return info->opcode >= 0xE0 ? DH_FLOW_COUNT_BRANCH : DH_FLOW_BRANCH;
}

/* The processor takes any of the three prefixes for `rep` where nothing is compared. */
static bool is_repeated(const ZydisDecodedInstruction *info)
{
    return info->attributes & (ZYDIS_ATTRIB_HAS_REP | ZYDIS_ATTRIB_HAS_REPE | ZYDIS_ATTRIB_HAS_REPNE);
}

static enum dh_flow flow_of(const struct dh_decoded *decoded)
{
    const ZydisDecodedInstruction *info = &decoded->info;
    switch (info->mnemonic) {
    case ZYDIS_MNEMONIC_NOP:
    case ZYDIS_MNEMONIC_ENDBR64:
        return DH_FLOW_NOTHING;
    case ZYDIS_MNEMONIC_SYSCALL:
        return DH_FLOW_SYSCALL;
    case ZYDIS_MNEMONIC_INT3:
    case ZYDIS_MNEMONIC_INT1:
    case ZYDIS_MNEMONIC_UD2:
    case ZYDIS_MNEMONIC_HLT:
        return DH_FLOW_TRAP;
    case ZYDIS_MNEMONIC_RDGSBASE:
    case ZYDIS_MNEMONIC_WRGSBASE:
    case ZYDIS_MNEMONIC_WRFSBASE:
        return DH_FLOW_SEGMENTS;
    case ZYDIS_MNEMONIC_XBEGIN:
    case ZYDIS_MNEMONIC_IRET:
    case ZYDIS_MNEMONIC_IRETD:
    case ZYDIS_MNEMONIC_IRETQ:
    case ZYDIS_MNEMONIC_SYSENTER:
        return DH_FLOW_UNKNOWN;
    default:
        if (info->meta.branch_type != ZYDIS_BRANCH_TYPE_NONE)
            return flow_of_branch(decoded);
        return is_repeated(info) && info->cpu_flags->modified ? DH_FLOW_REPEATED_COMPARE : DH_FLOW_NEXT;
    }
}

/* These name memory without reading or writing it, or work on the stack. */
static bool accesses_no_heap(const ZydisDecodedInstruction *info)
{
    return info->meta.category == ZYDIS_CATEGORY_PREFETCH ||
           info->meta.category == ZYDIS_CATEGORY_PREFETCHWT1 || info->mnemonic == ZYDIS_MNEMONIC_NOP ||
           info->mnemonic == ZYDIS_MNEMONIC_CLFLUSH || info->mnemonic == ZYDIS_MNEMONIC_CLFLUSHOPT ||
           info->mnemonic == ZYDIS_MNEMONIC_CLWB || info->mnemonic == ZYDIS_MNEMONIC_CLDEMOTE ||
           info->mnemonic == ZYDIS_MNEMONIC_LEAVE || info->mnemonic == ZYDIS_MNEMONIC_ENTER;
}

static struct dh_lanes lanes_of(const ZydisDecodedInstruction *info, const ZydisDecodedOperand *operand)
{
    unsigned index_size = info->opcode & 1 ? 8 : 4;
    unsigned count = info->avx.vector_length / (unsigned)dh_max(8 * index_size, operand->size);
    return (struct dh_lanes){operand->mem.index, (uint8_t)count, (uint8_t)index_size};
}

/* Permutations and the like read their whole operand, whatever the mask. */
static bool ignores_mask(ZydisExceptionClass class)
{
    return class == ZYDIS_EXCEPTION_CLASS_E1NF || class == ZYDIS_EXCEPTION_CLASS_E2NF ||
           class == ZYDIS_EXCEPTION_CLASS_E3NF || class == ZYDIS_EXCEPTION_CLASS_E4NF ||
           class == ZYDIS_EXCEPTION_CLASS_E5NF || class == ZYDIS_EXCEPTION_CLASS_E6NF ||
           class == ZYDIS_EXCEPTION_CLASS_E9NF || class == ZYDIS_EXCEPTION_CLASS_E10NF ||
           class == ZYDIS_EXCEPTION_CLASS_E11NF;
}

static struct dh_mask opmask_of(const struct dh_decoded *decoded, const ZydisDecodedOperand *memory)
{
    const ZydisDecodedOperand *result = &decoded->operands[0];
    bool is_broadcast = decoded->info.avx.broadcast.mode != ZYDIS_BROADCAST_MODE_INVALID;
    /* The mask may count the wider elements of the result. */
    bool is_widened = !is_broadcast && result->type == ZYDIS_OPERAND_TYPE_REGISTER &&
                      result->size == memory->size && result->element_size > memory->element_size;
    return (struct dh_mask){decoded->info.avx.mask.reg,
                            (uint8_t)((is_widened ? result : memory)->element_size / 8), is_broadcast};
}

static struct dh_mask mask_of(const struct dh_decoded *decoded, const ZydisDecodedOperand *memory)
{
    const ZydisDecodedInstruction *info = &decoded->info;
    switch (info->mnemonic) {
    case ZYDIS_MNEMONIC_MASKMOVQ:
    case ZYDIS_MNEMONIC_MASKMOVDQU:
    case ZYDIS_MNEMONIC_VMASKMOVDQU:
        return (struct dh_mask){decoded->operands[1].reg.value, 1, false};
    case ZYDIS_MNEMONIC_VMASKMOVPS:
    case ZYDIS_MNEMONIC_VPMASKMOVD:
        return (struct dh_mask){decoded->operands[1].reg.value, 4, false};
    case ZYDIS_MNEMONIC_VMASKMOVPD:
    case ZYDIS_MNEMONIC_VPMASKMOVQ:
        return (struct dh_mask){decoded->operands[1].reg.value, 8, false};
    default:
        if (info->avx.mask.reg > ZYDIS_REGISTER_K0 && !ignores_mask(info->meta.exception_class) &&
            memory->element_size >= 8)
            return opmask_of(decoded, memory);
        return memory->mem.type == ZYDIS_MEMOP_TYPE_VSIB
                   ? (struct dh_mask){decoded->operands[2].reg.value, (uint8_t)(memory->size / 8), false}
                   : (struct dh_mask){0};
    }
}

static struct dh_memory_operand describe_memory(const struct dh_decoded *decoded,
                                                const ZydisDecodedOperand *operand, bool is_masked)
{
    uint16_t size = operand->size / 8;
    bool is_write = operand->actions & ZYDIS_OPERAND_ACTION_MASK_WRITE;
    return (struct dh_memory_operand){
        rm_of(&decoded->info, operand), size, is_write, operand->actions & ZYDIS_OPERAND_ACTION_MASK_READ,
        !is_write && size >= 8 && size <= 64 && !(size & (size - 1)) && !is_masked};
}

static void add_heap_operand(const struct dh_decoded *decoded, const ZydisDecodedOperand *operand,
                             struct dh_instruction *instruction)
{
    const ZydisDecodedInstruction *info = &decoded->info;
    bool is_gather = operand->mem.type == ZYDIS_MEMOP_TYPE_VSIB;
    if ((operand->mem.type != ZYDIS_MEMOP_TYPE_MEM && !is_gather) || operand->size < 8 ||
        accesses_no_heap(info))
        return;
    instruction->mask = mask_of(decoded, operand);
    instruction->is_string = info->meta.category == ZYDIS_CATEGORY_STRINGOP;
    struct dh_memory_operand memory = describe_memory(decoded, operand, instruction->mask.reg);
    struct dh_rm at = memory.at;
    if (!instruction->has_memory && !is_gather &&
        (instruction->is_string || operand->visibility == ZYDIS_OPERAND_VISIBILITY_EXPLICIT)) {
        instruction->has_memory = true;
        instruction->memory = memory;
    }
    bool is_global = at.base == DH_RIP || (at.base == DH_NO_REGISTER && !is_gather &&
                                           (at.index == DH_NO_REGISTER || at.displacement >= LOWEST_GLOBAL));
    if (is_global || at.base == DH_RSP || at.segment ||
        instruction->operand_count == DH_COUNT(instruction->operands))
        return;
    instruction->operands[instruction->operand_count++] = memory;
    bool tests_far_bit = info->meta.category == ZYDIS_CATEGORY_BITBYTE && info->operand_count_visible == 2 &&
                         decoded->operands[1].type == ZYDIS_OPERAND_TYPE_REGISTER &&
                         operand == decoded->operands;
    if (is_gather) {
        instruction->addressing = DH_GATHERED;
        instruction->lanes = lanes_of(info, operand);
    } else if (is_repeated(info) && instruction->flow == DH_FLOW_NEXT) {
        instruction->addressing = DH_REPEATED;
    } else if (tests_far_bit || info->mnemonic == ZYDIS_MNEMONIC_XLAT) {
        instruction->addressing = DH_MOVED_BY_REGISTER;
    }
}

static void note_relative_operand(const ZydisDecodedInstruction *info, const ZydisDecodedOperand *operand,
                                  struct dh_instruction *instruction)
{
    instruction->target = instruction->address + info->length + (uint64_t)operand->mem.disp.value;
    instruction->modrm_offset = info->raw.modrm.offset;
    instruction->writes_target = operand->actions & ZYDIS_OPERAND_ACTION_MASK_WRITE;
    instruction->has_rex = info->attributes & ZYDIS_ATTRIB_HAS_REX;
    if (instruction->has_rex) {
        instruction->rex_offset = info->raw.rex.offset;
        instruction->extends_base = info->raw.rex.B;
        instruction->extends_index = info->raw.rex.X;
    } else if (info->attributes & (ZYDIS_ATTRIB_HAS_VEX | ZYDIS_ATTRIB_HAS_XOP | ZYDIS_ATTRIB_HAS_EVEX)) {
        /* All three have these bits, inverted, in their second byte; except for the two-byte VEX. */
        const uint8_t *prefix = instruction->bytes + info->raw.prefix_count;
        instruction->extends_base = prefix[0] != 0xC5 && !(prefix[1] & 0x20);
        instruction->extends_index = prefix[0] != 0xC5 && !(prefix[1] & 0x40);
    }
}

static void add_operand(const struct dh_decoded *decoded, const ZydisDecodedOperand *operand,
                        struct dh_instruction *instruction)
{
    if (operand->type == ZYDIS_OPERAND_TYPE_REGISTER) {
        ZydisRegister reg = operand->reg.value;
        bool is_written = operand->actions & ZYDIS_OPERAND_ACTION_MASK_WRITE;
        /* A partial or conditional write keeps some of the old value. */
        instruction->reads |= dh_bit_of(general_register(reg));
        instruction->writes |= is_written ? dh_bit_of(general_register(reg)) : 0;
        if (is_written && (reg == ZYDIS_REGISTER_FS || reg == ZYDIS_REGISTER_GS))
            instruction->flow = DH_FLOW_SEGMENTS;
    } else if (operand->type == ZYDIS_OPERAND_TYPE_MEMORY && instruction->flow != DH_FLOW_NOTHING) {
        instruction->reads |=
            dh_bit_of(general_register(operand->mem.base)) | dh_bit_of(general_register(operand->mem.index));
        if (operand->mem.segment == ZYDIS_REGISTER_GS)
            instruction->flow = DH_FLOW_SEGMENTS;
        if (operand->mem.base == ZYDIS_REGISTER_EIP)
            instruction->flow = DH_FLOW_UNKNOWN;
        if (operand->mem.base == ZYDIS_REGISTER_RIP)
            note_relative_operand(&decoded->info, operand, instruction);
        add_heap_operand(decoded, operand, instruction);
    }
}

/* Only the commonest instructions count as killing their destination. That is safe for all others. */
static void note_kill(const struct dh_decoded *decoded, struct dh_instruction *instruction)
{
    ZydisMnemonic mnemonic = decoded->info.mnemonic;
    const ZydisDecodedOperand *to = &decoded->operands[0];
    const ZydisDecodedOperand *from = &decoded->operands[1];
    bool is_move = mnemonic == ZYDIS_MNEMONIC_MOV || mnemonic == ZYDIS_MNEMONIC_MOVZX ||
                   mnemonic == ZYDIS_MNEMONIC_MOVSX || mnemonic == ZYDIS_MNEMONIC_MOVSXD ||
                   mnemonic == ZYDIS_MNEMONIC_LEA || mnemonic == ZYDIS_MNEMONIC_POP;
    if ((!is_move && mnemonic != ZYDIS_MNEMONIC_XOR) || to->type != ZYDIS_OPERAND_TYPE_REGISTER ||
        to->size < 32)
        return;
    struct dh_rm source = from->type == ZYDIS_OPERAND_TYPE_IMMEDIATE ? dh_in_register(DH_NO_REGISTER)
                                                                     : rm_of(&decoded->info, from);
    if (!is_move && (from->type != ZYDIS_OPERAND_TYPE_REGISTER || from->reg.value != to->reg.value))
        return;
    instruction->kills = dh_bit_of(general_register(to->reg.value));
    instruction->reads = is_move ? dh_registers_of(source) : 0;
    instruction->is_lea = mnemonic == ZYDIS_MNEMONIC_LEA && to->size == 64 && !source.is_32_bit;
    if (instruction->is_lea || (mnemonic == ZYDIS_MNEMONIC_MOV && source.is_register && to->size == 64))
        instruction->source = source;
}

static uint8_t kept_bytes_of(const struct dh_decoded *decoded)
{
    const ZydisDecodedOperand *from = &decoded->operands[1];
    if (decoded->info.mnemonic == ZYDIS_MNEMONIC_MOVZX && from->type == ZYDIS_OPERAND_TYPE_REGISTER)
        return (uint8_t)(from->size / 8);
    if (decoded->info.mnemonic != ZYDIS_MNEMONIC_AND || from->type != ZYDIS_OPERAND_TYPE_IMMEDIATE ||
        decoded->operands[0].type != ZYDIS_OPERAND_TYPE_REGISTER || decoded->operands[0].size < 32)
        return 0;
    return (uint8_t)(8 - __builtin_clzll(from->imm.value.u | 1) / 8);
}

static void note_flags(const struct dh_decoded *decoded, struct dh_instruction *instruction)
{
    const ZydisDecodedInstruction *info = &decoded->info;
    const ZydisAccessedFlags *flags = info->cpu_flags;
    if (!flags)
        return;
    instruction->flags_read = flags->tested & DH_STATUS_FLAGS;
    instruction->flags_killed =
        (flags->modified | flags->set_0 | flags->set_1 | flags->undefined) & DH_STATUS_FLAGS;
    /* A count of zero leaves the flags as they were, and so does the kernel. */
    if (info->meta.category == ZYDIS_CATEGORY_SHIFT || info->meta.category == ZYDIS_CATEGORY_ROTATE) {
        const ZydisDecodedOperand *count = &decoded->operands[info->operand_count_visible - 1];
        if (count->type != ZYDIS_OPERAND_TYPE_IMMEDIATE || !(count->imm.value.u & 31))
            instruction->flags_killed = 0;
    } else if (instruction->flow >= DH_FLOW_SYSCALL || info->meta.category == ZYDIS_CATEGORY_INTERRUPT) {
        instruction->flags_killed = 0;
    }
}

static bool is_direct_branch(const struct dh_instruction *instruction)
{
    return instruction->flow >= DH_FLOW_BRANCH && instruction->flow <= DH_FLOW_CALL;
}

static bool is_relative(const struct dh_instruction *instruction)
{
    return instruction->modrm_offset || is_direct_branch(instruction);
}

static void summarize(const struct dh_decoded *decoded, struct dh_instruction *instruction)
{
    const ZydisDecodedInstruction *info = &decoded->info;
    instruction->length = info->length;
    instruction->opcode = info->opcode;
    instruction->flow = flow_of(decoded);
    instruction->source = dh_in_register(DH_NO_REGISTER);
    for (size_t i = 0; i < info->operand_count; i++)
        add_operand(decoded, &decoded->operands[i], instruction);
    note_kill(decoded, instruction);
    note_flags(decoded, instruction);
    instruction->kept_bytes = kept_bytes_of(decoded);
    /* Zydis does not list all that these do to registers. */
    if (info->meta.category == ZYDIS_CATEGORY_INTERRUPT || info->meta.category == ZYDIS_CATEGORY_SYSTEM ||
        info->mnemonic == ZYDIS_MNEMONIC_XLAT)
        instruction->reads = instruction->writes = UINT16_MAX;
    if (info->meta.category == ZYDIS_CATEGORY_STRINGOP)
        instruction->writes |= instruction->reads;
    instruction->synchronizes = info->attributes & ZYDIS_ATTRIB_HAS_LOCK ||
                                info->mnemonic == ZYDIS_MNEMONIC_XCHG ||
                                info->mnemonic == ZYDIS_MNEMONIC_MFENCE;
    if (instruction->flow == DH_FLOW_INDIRECT_JUMP || instruction->flow == DH_FLOW_INDIRECT_CALL)
        instruction->source = rm_of(info, &decoded->operands[0]);
    else if (instruction->flow == DH_FLOW_RETURN)
        instruction->target = info->raw.imm[0].size ? info->raw.imm[0].value.u : 0;
    else if (is_direct_branch(instruction))
        instruction->target = instruction->address + info->length + (uint64_t)info->raw.imm[0].value.s;
}

/* Decoding is a third of the start-up time, and most instructions recur. These are the recent ones, by a hash
 * of their first four bytes. */
static struct dh_instruction *recent_entry(unsigned __int128 bytes)
{
    enum { BITS = 10 };
    static struct dh_instruction recent[1 << BITS];
    return &recent[(uint32_t)bytes * UINT32_C(0x9E3779B1) >> (32 - BITS)];
}

static bool starts_with(unsigned __int128 bytes, const struct dh_instruction *instruction)
{
    unsigned __int128 known;
    memcpy(&known, instruction->bytes, sizeof known);
    return instruction->length && !((bytes ^ known) << 8 * (sizeof known - instruction->length));
}

void dh_decode(uint64_t address, const uint8_t *code, size_t size, struct dh_instruction *instruction)
{
    /* From a copy, since another thread may be rewriting the code. */
    unsigned __int128 bytes = 0;
    if (size >= sizeof bytes)
        memcpy(&bytes, code, sizeof bytes);
    else
        memcpy(&bytes, code, size);
    size = dh_min(size, ZYDIS_MAX_INSTRUCTION_LENGTH);
    struct dh_instruction *recent = recent_entry(bytes);
    if (starts_with(bytes, recent) && recent->length <= size) {
        *instruction = *recent;
        instruction->address = address;
        instruction->target += is_relative(recent) ? address - recent->address : 0;
        return;
    }
    struct dh_decoded decoded;
    *instruction =
        (struct dh_instruction){.address = address, .flow = DH_FLOW_UNKNOWN, .length = (uint8_t)size};
    memcpy(instruction->bytes, &bytes, sizeof bytes);
    if (!dh_zydis_decode(instruction->bytes, size, &decoded))
        return;
    summarize(&decoded, instruction);
    if (!is_relative(instruction) || instruction->length <= sizeof(uint32_t))
        *recent = *instruction;
}
