#include "checks.h"

enum {
    WINDOW = 120, /* how many bytes a quick check can cover, with room for misalignment */
    QUICK_SIZE_MAX = 64,
    BITS_PER_LOAD = 56, /* of the shadow that one load gives, wherever they start */
    INLINE_REPEAT_MAX = 1 << 24,
};

static bool needs_precise_check(const struct dh_instruction *instruction)
{
    return instruction->operand_count &&
           (instruction->addressing != DH_AT_OPERAND || instruction->operands[0].size > QUICK_SIZE_MAX ||
            instruction->flow == DH_FLOW_REPEATED_COMPARE);
}

static unsigned __int128 bytes_at(int64_t offset, unsigned size)
{
    return (((unsigned __int128)1 << size) - 1) << (offset + DH_CHECK_REACH);
}

static unsigned natural_alignment(unsigned size)
{
    return (unsigned)dh_min(size & -size, 8);
}

static bool joins(struct dh_quick_check *check, const struct dh_memory_operand *operand)
{
    struct dh_rm at = operand->at;
    int64_t offset = (int64_t)at.displacement - check->at.displacement;
    if (!check->is_valid || at.base != check->at.base || at.index != check->at.index ||
        at.scale != check->at.scale || at.is_32_bit != check->at.is_32_bit || offset < -DH_CHECK_REACH ||
        offset + operand->size > WINDOW - DH_CHECK_REACH)
        return false;
    check->bytes |= bytes_at(offset, operand->size);
    unsigned alignment = natural_alignment(operand->size);
    if (alignment > check->alignment && offset % alignment == 0)
        check->alignment = (uint8_t)alignment;
    return true;
}

/* A check overwrites the flags, so it moves up to where they are dead. It never passes a branch, since its
 * address may be wild on the other path. */
static size_t position_for(const struct dh_source_block *block, size_t index, struct dh_rm at)
{
    for (size_t i = index; block->live_flags[i] && i--;) {
        const struct dh_instruction *passed = &block->instructions[i];
        if (passed->flow > DH_FLOW_NOTHING || passed->synchronizes || passed->writes & dh_registers_of(at))
            break;
        if (!block->live_flags[i])
            return i;
    }
    return index;
}

static void plan_operand(const struct dh_source_block *block, size_t index,
                         const struct dh_memory_operand *operand, struct dh_check_plan *plan)
{
    for (size_t i = 0; i < plan->count; i++)
        if (joins(&plan->checks[i], operand))
            return;
    plan->checks[plan->count++] =
        (struct dh_quick_check){operand->at,    (uint8_t)position_for(block, index, operand->at),
                                (uint8_t)index, (uint8_t)natural_alignment(operand->size),
                                true,           bytes_at(0, operand->size)};
}

void dh_plan_quick_checks(const struct dh_source_block *block, struct dh_check_plan *plan)
{
    plan->count = 0;
    for (size_t index = 0; index < block->count; index++) {
        const struct dh_instruction *instruction = &block->instructions[index];
        for (size_t i = 0; i < instruction->operand_count && !needs_precise_check(instruction); i++)
            plan_operand(block, index, &instruction->operands[i], plan);
        for (size_t i = 0; i < plan->count; i++)
            if (instruction->synchronizes || instruction->writes & dh_registers_of(plan->checks[i].at))
                plan->checks[i].is_valid = false;
    }
}

static struct dh_rm shadow_at(int reg, int32_t offset)
{
    return dh_in_segment(DH_GS, dh_at(reg, offset));
}

/*     lea   ADDRESS, %scratch
 *     test  $ALIGNMENT-1, %scratch
 *     jnz   1f
 *     shr   $3, %scratch
 *     test  $BYTES, %gs:(%scratch)
 * 1:  jnz   careful
 */
static void emit_quick_check(struct dh_emitter *emitter, const struct dh_source_block *block,
                             const struct dh_quick_check *check)
{
    uint64_t pc = block->instructions[check->position].address;
    unsigned live_flags = block->live_flags[check->position];
    /* The address may lie anywhere in its shadow byte that the alignment allows. */
    unsigned __int128 bytes = 0;
    for (unsigned shift = 0; shift < 8; shift += check->alignment)
        bytes |= check->bytes << shift;
    dh_set_pc(emitter, pc, 0);
    dh_emit_reload(emitter, dh_registers_of(check->at));
    dh_emit_save_flags(emitter, live_flags);
    dh_emit_peek(emitter, dh_registers_of(check->at));
    int scratch = live_flags ? DH_RAX : dh_take_scratch(emitter, block, check->position, 0);
    dh_emit(emitter, DH_OP_LEA, 8, scratch, check->at);
    uint8_t *skips[WINDOW / 32 + 2];
    size_t skip_count = 0;
    if (check->alignment > 1) {
        dh_emit_immediate(emitter, DH_OP_TEST_IMMEDIATE, 1, dh_in_register(scratch), check->alignment - 1U);
        skips[skip_count++] = dh_emit_skip(emitter, DH_IF_NOT_ZERO);
    }
    dh_emit_immediate(emitter, DH_OP_SHR_IMMEDIATE, 8, dh_in_register(scratch), 3);
    for (int32_t offset = -DH_CHECK_REACH / 8; bytes; offset++, bytes >>= 8) {
        if (!(uint8_t)bytes)
            continue;
        uint32_t mask = (uint32_t)bytes;
        dh_emit_immediate(emitter, DH_OP_TEST_IMMEDIATE, mask > UINT8_MAX ? 4 : 1, shadow_at(scratch, offset),
                          mask);
        bytes ^= mask;
        if (bytes)
            skips[skip_count++] = dh_emit_skip(emitter, DH_IF_NOT_ZERO);
    }
    while (skip_count)
        dh_end_skip(emitter, skips[--skip_count]);
    dh_emit_exit(emitter, DH_IF_NOT_ZERO, DH_EXIT_CAREFUL, pc)->count =
        (uint8_t)(check->first - check->position + 1);
    dh_emit_restore_flags(emitter);
}

/* Loads RAX with the shadow bits from the address in RCX on, and overwrites RCX. A wild address is cut to
 * fit, so that it is the program's instruction that faults. */
static void emit_shadow_bits(struct dh_emitter *emitter)
{
    dh_emit(emitter, DH_OP_LOAD, 8, DH_RAX, dh_in_register(DH_RCX));
    dh_emit_immediate(emitter, DH_OP_AND_IMMEDIATE, 1, dh_in_register(DH_RCX), 7);
    dh_emit_immediate(emitter, DH_OP_SHL_IMMEDIATE, 8, dh_in_register(DH_RAX), 64 - DH_ADDRESS_BITS);
    dh_emit_immediate(emitter, DH_OP_SHR_IMMEDIATE, 8, dh_in_register(DH_RAX), 64 - DH_ADDRESS_BITS + 3);
    dh_emit(emitter, DH_OP_LOAD, 8, DH_RAX, shadow_at(DH_RAX, 0));
    dh_emit_unary(emitter, DH_OP_SHR_CL, 8, dh_in_register(DH_RAX));
}

/* Tests `size` bytes at the address in RCX. */
static void emit_short_test(struct dh_emitter *emitter, unsigned size, const uint8_t *stub)
{
    emit_shadow_bits(emitter);
    dh_emit_immediate(emitter, DH_OP_SHL_IMMEDIATE, 8, dh_in_register(DH_RAX), 64 - size);
    dh_emit_jump(emitter, DH_IF_NOT_ZERO, stub);
}

/* Tests R9 bytes, at least one, at the address in R8. */
static void emit_long_test(struct dh_emitter *emitter, const uint8_t *stub)
{
    const uint8_t *loop = dh_here(emitter);
    dh_emit(emitter, DH_OP_LOAD, 8, DH_RCX, dh_in_register(DH_R8));
    emit_shadow_bits(emitter);
    dh_emit_immediate(emitter, DH_OP_CMP_IMMEDIATE, 8, dh_in_register(DH_R9), BITS_PER_LOAD);
    uint8_t *to_rest = dh_emit_skip(emitter, DH_IF_NOT_ABOVE);
    dh_emit_immediate(emitter, DH_OP_SHL_IMMEDIATE, 8, dh_in_register(DH_RAX), 64 - BITS_PER_LOAD);
    dh_emit_jump(emitter, DH_IF_NOT_ZERO, stub);
    dh_emit_immediate(emitter, DH_OP_ADD_IMMEDIATE, 8, dh_in_register(DH_R8), BITS_PER_LOAD);
    dh_emit_immediate(emitter, DH_OP_SUB_IMMEDIATE, 8, dh_in_register(DH_R9), BITS_PER_LOAD);
    dh_emit_jump(emitter, DH_ALWAYS, loop);
    dh_end_skip(emitter, to_rest);
    dh_emit(emitter, DH_OP_LOAD, 4, DH_RCX, dh_in_register(DH_R9));
    dh_emit_unary(emitter, DH_OP_NEG, 4, dh_in_register(DH_RCX));
    dh_emit_unary(emitter, DH_OP_SHL_CL, 8, dh_in_register(DH_RAX));
    dh_emit_jump(emitter, DH_IF_NOT_ZERO, stub);
}

static void emit_address(struct dh_emitter *emitter, int reg, struct dh_rm at)
{
    dh_emit_peek(emitter, dh_registers_of(at));
    dh_emit(emitter, DH_OP_LEA, 8, reg, at);
}

static void emit_operand_test(struct dh_emitter *emitter, const struct dh_memory_operand *operand,
                              const uint8_t *stub)
{
    emit_address(emitter, DH_RCX, operand->at);
    uint8_t *if_partial = NULL;
    if (operand->may_be_partial && dh_translator_settings.client.allows_partial_loads) {
        dh_emit_immediate(emitter, DH_OP_TEST_IMMEDIATE, 1, dh_in_register(DH_RCX), operand->size - 1U);
        uint8_t *if_unaligned = dh_emit_skip(emitter, DH_IF_NOT_ZERO);
        emit_short_test(emitter, 1, stub);
        if_partial = dh_emit_skip(emitter, DH_ALWAYS);
        dh_end_skip(emitter, if_unaligned);
    }
    if (operand->size <= BITS_PER_LOAD) {
        emit_short_test(emitter, operand->size, stub);
    } else {
        dh_emit(emitter, DH_OP_LOAD, 8, DH_R8, dh_in_register(DH_RCX));
        dh_emit_constant(emitter, DH_R9, operand->size);
        emit_long_test(emitter, stub);
    }
    if (if_partial)
        dh_end_skip(emitter, if_partial);
}

/* The instruction that copies a mask to R9, or 0 bytes if there is none. */
static size_t encode_mask_load(struct dh_mask mask, unsigned count, uint8_t *code)
{
    ZydisMnemonic mnemonic = dh_is_opmask(mask.reg)
                                 ? (count <= 16 ? ZYDIS_MNEMONIC_KMOVW : ZYDIS_MNEMONIC_KMOVQ)
                             : mask.element_size == 4 ? ZYDIS_MNEMONIC_VMOVMSKPS
                             : mask.element_size == 8 ? ZYDIS_MNEMONIC_VMOVMSKPD
                                                      : ZYDIS_MNEMONIC_INVALID;
    ZydisRegister target = mnemonic == ZYDIS_MNEMONIC_KMOVQ ? ZYDIS_REGISTER_R9 : ZYDIS_REGISTER_R9D;
    ZydisEncoderRequest request = {.machine_mode = ZYDIS_MACHINE_MODE_LONG_64,
                                   .mnemonic = mnemonic,
                                   .operand_count = 2,
                                   .operands = {{ZYDIS_OPERAND_TYPE_REGISTER, .reg.value = target},
                                                {ZYDIS_OPERAND_TYPE_REGISTER, .reg.value = mask.reg}}};
    return mask.is_broadcast || !mnemonic ? 0 : dh_zydis_encode(&request, code);
}

/* Tests up to the last element that the mask enables, since the tail of a loop masks off what lies past its
 * array. */
static void emit_masked_test(struct dh_emitter *emitter, const struct dh_instruction *instruction,
                             const uint8_t *stub)
{
    const struct dh_memory_operand *operand = &instruction->operands[0];
    unsigned count = operand->size / instruction->mask.element_size;
    uint8_t load[ZYDIS_MAX_INSTRUCTION_LENGTH];
    size_t length = encode_mask_load(instruction->mask, count, load);
    if (!length) {
        emit_operand_test(emitter, operand, stub);
        return;
    }
    emit_address(emitter, DH_R8, operand->at);
    dh_emit_bytes(emitter, load, length);
    dh_emit_immediate(emitter, DH_OP_SHL_IMMEDIATE, 8, dh_in_register(DH_R9), 64 - count);
    dh_emit(emitter, DH_OP_HIGHEST_BIT, 8, DH_R9, dh_in_register(DH_R9));
    uint8_t *if_none = dh_emit_skip(emitter, DH_IF_ZERO);
    dh_emit(emitter, DH_OP_LEA, 8, DH_R9, dh_at(DH_R9, (int32_t)count - 63));
    dh_emit_immediate(emitter, DH_OP_SHL_IMMEDIATE, 8, dh_in_register(DH_R9),
                      (uint32_t)__builtin_ctz(instruction->mask.element_size));
    emit_long_test(emitter, stub);
    dh_end_skip(emitter, if_none);
}

/* A string instruction that runs backwards, or very far, is left to the client. */
static void emit_repeated_test(struct dh_emitter *emitter, const struct dh_memory_operand *operand,
                               const uint8_t *stub)
{
    /* lodsb shows the direction flag without a push. */
    dh_emit(emitter, DH_OP_LEA, 8, DH_R8, dh_at(DH_RIP, dh_hot_offset(dh_here(emitter))));
    dh_emit(emitter, DH_OP_LOAD, 8, DH_RSI, dh_in_register(DH_R8));
    DH_EMIT(emitter, 0xAC);
    dh_emit(emitter, DH_OP_CMP, 8, DH_RSI, dh_in_register(DH_R8));
    dh_emit_jump(emitter, DH_IF_BELOW, stub);
    dh_emit(emitter, DH_OP_LOAD, 8, DH_R9, dh_spill_slot(DH_RCX));
    dh_emit_immediate(emitter, DH_OP_CMP_IMMEDIATE, 8, dh_in_register(DH_R9), INLINE_REPEAT_MAX);
    dh_emit_jump(emitter, DH_IF_ABOVE, stub);
    dh_emit_immediate(emitter, DH_OP_SHL_IMMEDIATE, 8, dh_in_register(DH_R9),
                      (uint32_t)__builtin_ctz(operand->size));
    dh_emit(emitter, DH_OP_TEST, 8, DH_R9, dh_in_register(DH_R9));
    uint8_t *if_empty = dh_emit_skip(emitter, DH_IF_ZERO);
    emit_address(emitter, DH_R8, operand->at);
    emit_long_test(emitter, stub);
    dh_end_skip(emitter, if_empty);
}

static size_t encode_index_store(struct dh_lanes lanes, uint8_t *code)
{
    unsigned size = lanes.indices >= ZYDIS_REGISTER_ZMM0   ? 64
                    : lanes.indices >= ZYDIS_REGISTER_YMM0 ? 32
                                                           : 16;
    bool needs_evex = size == 64 || (lanes.indices - ZYDIS_REGISTER_XMM0) % 32 >= 16;
    ZydisEncoderRequest request = {.machine_mode = ZYDIS_MACHINE_MODE_LONG_64,
                                   .mnemonic = ZYDIS_MNEMONIC_VMOVUPS,
                                   .prefixes = ZYDIS_ATTRIB_HAS_SEGMENT_FS,
                                   .address_size_hint = ZYDIS_ADDRESS_SIZE_HINT_64};
    request.operands[request.operand_count++] =
        (ZydisEncoderOperand){ZYDIS_OPERAND_TYPE_MEMORY,
                              .mem = {.displacement = DH_THREAD_FIELD(vector).displacement, .size = size}};
    if (needs_evex)
        request.operands[request.operand_count++] =
            (ZydisEncoderOperand){ZYDIS_OPERAND_TYPE_REGISTER, .reg.value = ZYDIS_REGISTER_K0};
    request.operands[request.operand_count++] =
        (ZydisEncoderOperand){ZYDIS_OPERAND_TYPE_REGISTER, .reg.value = lanes.indices};
    return dh_zydis_encode(&request, code);
}

/* It tests all lanes. The client is told only of those that the mask enables. */
static void emit_gathered_test(struct dh_emitter *emitter, const struct dh_instruction *instruction,
                               const uint8_t *stub)
{
    const struct dh_memory_operand *operand = &instruction->operands[0];
    uint8_t store[ZYDIS_MAX_INSTRUCTION_LENGTH];
    size_t length = encode_index_store(instruction->lanes, store);
    if (!length) {
        dh_emit_jump(emitter, DH_ALWAYS, stub);
        return;
    }
    dh_emit_bytes(emitter, store, length);
    emit_address(emitter, DH_R8, dh_at(operand->at.base, operand->at.displacement));
    struct dh_rm index = DH_THREAD_FIELD(vector);
    for (size_t lane = 0; lane < instruction->lanes.count; lane++) {
        dh_emit(emitter, instruction->lanes.index_size == 8 ? DH_OP_LOAD : DH_OP_LOAD_SIGNED, 8, DH_RCX,
                index);
        dh_emit(emitter, DH_OP_LEA, 8, DH_RCX, dh_at_sum(DH_R8, DH_RCX, operand->at.scale));
        emit_short_test(emitter, operand->size, stub);
        index.displacement += instruction->lanes.index_size;
    }
}

static void emit_precise_check(struct dh_emitter *emitter, const struct dh_instruction *instruction,
                               unsigned live_flags)
{
    uint16_t registers = dh_bit_of(DH_RAX) | dh_bit_of(DH_RCX);
    if (needs_precise_check(instruction) || instruction->mask.reg ||
        instruction->operands[0].size > BITS_PER_LOAD)
        registers |= dh_bit_of(DH_R8) | dh_bit_of(DH_R9) | dh_bit_of(DH_RSI);
    dh_set_pc(emitter, instruction->address, 0);
    dh_emit_spill(emitter, registers);
    dh_emit_save_flags(emitter, live_flags);
    struct dh_exit *exit;
    const uint8_t *stub = dh_emit_stub(emitter, instruction->address, &exit);
    for (size_t i = 0; i < instruction->operand_count; i++) {
        if (instruction->addressing == DH_MOVED_BY_REGISTER || instruction->operands[i].at.is_32_bit)
            dh_emit_jump(emitter, DH_ALWAYS, stub);
        else if (instruction->addressing == DH_GATHERED)
            emit_gathered_test(emitter, instruction, stub);
        else if (instruction->addressing == DH_REPEATED)
            emit_repeated_test(emitter, &instruction->operands[i], stub);
        else if (instruction->mask.reg)
            emit_masked_test(emitter, instruction, stub);
        else
            emit_operand_test(emitter, &instruction->operands[i], stub);
    }
    dh_emit_restore_flags(emitter);
    dh_emit_reload(emitter, emitter->spilled);
    exit->kind = DH_EXIT_ACCESS;
    exit->site = dh_hot_offset(dh_here(emitter));
}

void dh_emit_checks(struct dh_emitter *emitter, const struct dh_source_block *block, size_t index,
                    const struct dh_check_plan *plan)
{
    const struct dh_instruction *instruction = &block->instructions[index];
    for (size_t i = 0; plan && i < plan->count; i++)
        if (plan->checks[i].position == index)
            emit_quick_check(emitter, block, &plan->checks[i]);
    if (plan ? needs_precise_check(instruction) : instruction->operand_count != 0)
        emit_precise_check(emitter, instruction, block->live_flags[index]);
}
