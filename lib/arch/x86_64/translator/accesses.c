#include "accesses.h"

#include "block.h"

#include <string.h>

enum { XSAVE_HEADER = 512, VECTOR_MAX = 64 };

/* A part that `xsave` found unused is not written, and is all zeros. */
static void read_part(const struct dh_machine_state *state, unsigned part, size_t index, size_t size,
                      void *to)
{
    if (state->xsave[XSAVE_HEADER] >> part & 1)
        memcpy(to, state->xsave + state->xsave_offsets[part] + index * size, size);
}

static void read_vector(const struct dh_machine_state *state, ZydisRegister reg, uint8_t bytes[VECTOR_MAX])
{
    memset(bytes, 0, VECTOR_MAX);
    if (reg >= ZYDIS_REGISTER_MM0 && reg <= ZYDIS_REGISTER_MM7) {
        memcpy(bytes, state->xsave + 32 + 16 * (size_t)(reg - ZYDIS_REGISTER_MM0), sizeof(uint64_t));
        return;
    }
    size_t number = (size_t)(reg - ZYDIS_REGISTER_XMM0) % 32;
    if (number >= 16) {
        read_part(state, DH_XSAVE_HIGH_ZMM, number - 16, 64, bytes);
        return;
    }
    read_part(state, DH_XSAVE_XMM, number, 16, bytes);
    read_part(state, DH_XSAVE_YMM, number, 16, bytes + 16);
    read_part(state, DH_XSAVE_ZMM, number, 32, bytes + 32);
}

/* Which elements of a memory operand are accessed. */
struct mask {
    uint64_t bits;
    unsigned element_size;
};

static struct mask mask_of_signs(const struct dh_machine_state *state, ZydisRegister reg,
                                 unsigned element_size)
{
    uint8_t bytes[VECTOR_MAX];
    read_vector(state, reg, bytes);
    struct mask mask = {0, element_size};
    for (unsigned i = 0; i < VECTOR_MAX / element_size; i++)
        mask.bits |= (uint64_t)(bytes[(i + 1) * element_size - 1] >> 7) << i;
    return mask;
}

static uint64_t lowest_bits(unsigned count)
{
    return count < 64 ? (UINT64_C(1) << count) - 1 : UINT64_MAX;
}

/* The element size is 0 if the instruction has no mask. */
static struct mask enabled_elements(const struct dh_instruction *instruction,
                                    const struct dh_decoded *decoded, const struct dh_machine_state *state)
{
    const ZydisDecodedInstruction *info = &decoded->info;
    struct dh_mask source = instruction->mask;
    struct mask mask = {0, source.element_size};
    if (!source.reg)
        return mask;
    if (!dh_is_opmask(source.reg))
        return mask_of_signs(state, source.reg, source.element_size);
    read_part(state, DH_XSAVE_MASKS, source.reg - ZYDIS_REGISTER_K0, sizeof mask.bits, &mask.bits);
    unsigned count = instruction->operands[0].size / source.element_size;
    if (info->meta.category == ZYDIS_CATEGORY_COMPRESS || info->meta.category == ZYDIS_CATEGORY_EXPAND)
        mask.bits = lowest_bits((unsigned)__builtin_popcountll(mask.bits & lowest_bits(count)));
    if (source.is_broadcast) {
        /* The result repeats the operand, so an element is read if any of its copies is enabled. */
        uint64_t copies = mask.bits & lowest_bits(info->avx.vector_length / 8U / source.element_size);
        for (mask.bits = 0; copies; copies &= copies - 1)
            mask.bits |= UINT64_C(1) << __builtin_ctzll(copies) % count;
    }
    return mask;
}

static uint64_t address_of(struct dh_rm at, uint64_t index, const struct dh_machine_state *state)
{
    uint64_t address = (!dh_bit_of(at.base) ? 0 : state->registers[at.base]) + (index << at.scale) +
                       (uint64_t)(int64_t)at.displacement;
    return at.is_32_bit ? (uint32_t)address : address;
}

static size_t gathered_accesses(const struct dh_instruction *instruction, struct mask mask,
                                const struct dh_machine_state *state, struct dh_memory_access *accesses)
{
    const struct dh_memory_operand *operand = &instruction->operands[0];
    union {
        uint8_t bytes[VECTOR_MAX];
        int32_t narrow[VECTOR_MAX / 4];
        int64_t wide[VECTOR_MAX / 8];
    } indices;
    read_vector(state, instruction->lanes.indices, indices.bytes);
    size_t count = 0;
    for (size_t lane = 0; lane < instruction->lanes.count; lane++) {
        int64_t index = instruction->lanes.index_size == 8 ? indices.wide[lane] : indices.narrow[lane];
        if (mask.bits >> lane & 1)
            accesses[count++] =
                (struct dh_memory_access){address_of(operand->at, (uint64_t)index, state), operand->size,
                                          operand->size, operand->is_write, operand->is_read};
    }
    return count;
}

/* One access for each run of enabled elements. */
static size_t masked_accesses(struct dh_memory_access whole, struct mask mask,
                              struct dh_memory_access *accesses)
{
    size_t count = 0;
    for (uint64_t i = 0; i < whole.length / mask.element_size; i++) {
        if (!(mask.bits >> i & 1))
            continue;
        if (!i || !(mask.bits >> (i - 1) & 1))
            accesses[count++] = (struct dh_memory_access){whole.address + i * mask.element_size, 0,
                                                          mask.element_size, whole.is_write, whole.is_read};
        accesses[count - 1].length += mask.element_size;
    }
    return count;
}

/* What `bt` adds for its bit number, and `xlat` for AL. */
static uint64_t further_offset(const struct dh_decoded *decoded, const struct dh_machine_state *state)
{
    if (decoded->info.mnemonic == ZYDIS_MNEMONIC_XLAT)
        return (uint8_t)state->registers[DH_RAX];
    unsigned width = decoded->info.operand_width;
    uint64_t value =
        state->registers[(decoded->operands[1].reg.value - ZYDIS_REGISTER_AX) % DH_GENERAL_REGISTERS];
    int64_t bit = (int64_t)(value << (64 - width)) >> (64 - width);
    return (uint64_t)(bit >> 3) & -(uint64_t)(width / 8);
}

static struct dh_memory_access repeated(struct dh_memory_access first, bool is_32_bit,
                                        const struct dh_machine_state *state)
{
    uint64_t count = is_32_bit ? (uint32_t)state->registers[DH_RCX] : state->registers[DH_RCX];
    first.length = dh_min(count, UINT64_C(1) << DH_ADDRESS_BITS) * first.width;
    if (state->flags & DH_DIRECTION_FLAG) {
        first.length = dh_min(first.length, first.address + first.width);
        first.address += first.width - first.length;
    }
    return first;
}

size_t dh_find_accesses(const struct dh_instruction *instruction, const struct dh_machine_state *state,
                        struct dh_memory_access accesses[DH_ACCESSES_MAX])
{
    struct dh_decoded decoded;
    if (!instruction->operand_count || !dh_zydis_decode(instruction->bytes, instruction->length, &decoded))
        return 0;
    struct mask mask = enabled_elements(instruction, &decoded, state);
    if (instruction->addressing == DH_GATHERED)
        return gathered_accesses(instruction, mask, state, accesses);
    size_t count = 0;
    /* In reverse, since a copy reads its second operand before it writes its first. */
    for (size_t i = instruction->operand_count; i--;) {
        const struct dh_memory_operand *operand = &instruction->operands[i];
        uint64_t index = operand->at.index == DH_NO_REGISTER ? 0 : state->registers[operand->at.index];
        struct dh_memory_access access = {address_of(operand->at, index, state), operand->size, operand->size,
                                          operand->is_write, operand->is_read};
        if (operand->at.base == DH_RIP)
            access.address = instruction->target;
        if (operand->at.segment)
            access.address += (uint64_t)__builtin_thread_pointer();
        if (mask.element_size)
            return masked_accesses(access, mask, accesses);
        if (instruction->addressing == DH_MOVED_BY_REGISTER)
            access.address += further_offset(&decoded, state);
        accesses[count] =
            instruction->addressing == DH_REPEATED ? repeated(access, operand->at.is_32_bit, state) : access;
        count += accesses[count].length != 0;
    }
    return count;
}

bool dh_is_load_masked(uint64_t pc, uint64_t bytes)
{
    enum { LOOKAHEAD_MAX = 16 };
    struct dh_instruction next = {0};
    dh_translator_lock();
    uint16_t loaded = dh_read_instruction(pc, &next) ? next.kills : 0;
    bool is_used = false;
    for (int i = 0; i < LOOKAHEAD_MAX && loaded && !is_used && next.flow < DH_FLOW_BRANCH; i++) {
        if (!dh_read_instruction(next.address + next.length, &next))
            break;
        is_used = (next.reads | next.writes) & loaded;
    }
    dh_translator_unlock();
    return is_used && next.reads & loaded && next.kept_bytes && next.kept_bytes <= bytes;
}
