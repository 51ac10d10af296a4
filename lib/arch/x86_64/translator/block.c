#include "block.h"

#include "code_map.h"

#include <string.h>

enum { LOOKAHEAD_MAX = 8 };

struct dh_translator_settings dh_translator_settings;

/* An instruction may run on into the next mapping. */
static void decode_in(const struct dh_code_range *range, uint64_t address, struct dh_instruction *instruction)
{
    uint64_t size = range->end - address;
    if (size < ZYDIS_MAX_INSTRUCTION_LENGTH && dh_code_range_at(range->end))
        size = ZYDIS_MAX_INSTRUCTION_LENGTH;
    dh_decode(address, (const uint8_t *)address, size, instruction);
}

bool dh_read_instruction(uint64_t address, struct dh_instruction *instruction)
{
    const struct dh_code_range *range = dh_code_range_at(address);
    if (range)
        decode_in(range, address, instruction);
    return range != NULL;
}

static bool contains_instruction(const struct dh_code_range *range, uint64_t address)
{
    return address >= range->start && address + ZYDIS_MAX_INSTRUCTION_LENGTH <= range->end;
}

/* jmp *x(%rip), perhaps after endbr64. */
static bool is_plt_entry(const uint8_t *code)
{
    static const uint8_t endbr64[] = {0xF3, 0x0F, 0x1E, 0xFA};
    code += memcmp(code, endbr64, sizeof endbr64) == 0 ? sizeof endbr64 : 0;
    code += *code == 0xF2;
    return code[0] == 0xFF && code[1] == 0x25;
}

/* Where the block goes on after an instruction, or 0. */
static uint64_t continuation(const struct dh_source_block *block, const struct dh_code_range *range,
                             const struct dh_instruction *instruction)
{
    uint64_t next = instruction->address + instruction->length;
    /* Mutable code is compared with its source at the block's entry, so it must not store into itself. */
    if (block->is_mutable)
        return instruction->flow <= DH_FLOW_NOTHING && next < range->end &&
                       !(instruction->writes_target && instruction->target - next < DH_PAGE)
                   ? next
                   : 0;
    if (instruction->flow < DH_FLOW_JUMP)
        return contains_instruction(range, next) ? next : 0;
    bool is_direct = instruction->flow == DH_FLOW_JUMP || instruction->flow == DH_FLOW_CALL;
    return is_direct && contains_instruction(range, instruction->target) &&
                   is_plt_entry((const uint8_t *)instruction->target)
               ? instruction->target
               : 0;
}

/* What is known of the registers at one point of a block. */
struct pointers {
    uint16_t not_in_heap; /* those that point to the stack or to a global */
    bool has_asked;       /* whether RBP is the frame pointer */
};

static void drop_needless_operands(struct pointers *pointers, struct dh_instruction *instruction)
{
    size_t kept = 0;
    for (size_t i = 0; i < instruction->operand_count; i++) {
        int8_t base = instruction->operands[i].at.base;
        if (base == DH_RBP && !pointers->has_asked) {
            pointers->has_asked = true;
            if (dh_translator_settings.client.has_frame_pointer(instruction->address))
                pointers->not_in_heap |= dh_bit_of(DH_RBP);
        }
        /* A gather's indices may be whole pointers. */
        if (!(pointers->not_in_heap & dh_bit_of(base)) || instruction->addressing == DH_GATHERED)
            instruction->operands[kept++] = instruction->operands[i];
    }
    instruction->operand_count = (uint8_t)kept;
    struct dh_rm source = instruction->source;
    bool stays_outside =
        source.index == DH_NO_REGISTER &&
        (source.base == DH_RIP || (pointers->not_in_heap | dh_bit_of(DH_RSP)) & dh_bit_of(source.base));
    pointers->not_in_heap =
        (pointers->not_in_heap & ~instruction->writes) | (stays_outside ? instruction->kills : 0);
    pointers->has_asked &= !(instruction->writes & dh_bit_of(DH_RBP));
}

/* No caller passes flags through a function pointer or the PLT. */
static bool calls_unknown_function(const struct dh_instruction *instruction)
{
    return instruction->flow == DH_FLOW_INDIRECT_CALL ||
           (instruction->flow == DH_FLOW_INDIRECT_JUMP && instruction->source.base == DH_RIP);
}

/* The status flags that may be read after `last`. */
static uint16_t look_ahead(const struct dh_code_range *range, const struct dh_instruction *last)
{
    struct dh_instruction instruction = *last;
    uint16_t live = 0;
    uint16_t unknown = DH_STATUS_FLAGS;
    for (size_t i = 0; i < LOOKAHEAD_MAX && unknown; i++) {
        if (calls_unknown_function(&instruction))
            return live;
        bool is_direct = instruction.flow == DH_FLOW_JUMP || instruction.flow == DH_FLOW_CALL;
        uint64_t next = is_direct ? instruction.target : instruction.address + instruction.length;
        if ((instruction.flow > DH_FLOW_NOTHING && !is_direct) || !contains_instruction(range, next))
            break;
        decode_in(range, next, &instruction);
        live |= instruction.flags_read & unknown;
        unknown &= ~instruction.flags_killed;
    }
    return live | unknown;
}

static void find_liveness(struct dh_source_block *block, uint16_t live_flags)
{
    uint16_t dead = 0;
    for (size_t i = block->count; i--;) {
        const struct dh_instruction *instruction = &block->instructions[i];
        if (instruction->flow == DH_FLOW_BRANCH || instruction->flow == DH_FLOW_COUNT_BRANCH) {
            dead = 0;
            live_flags = DH_STATUS_FLAGS;
        }
        block->dead_registers[i] = dead =
            (dead | instruction->kills) & ~(instruction->reads | dh_bit_of(DH_RSP));
        block->live_flags[i] = live_flags =
            (live_flags & ~instruction->flags_killed) | instruction->flags_read;
    }
}

/* Looking ahead costs time, and helps only the last check. */
static bool last_check_needs_flags(const struct dh_source_block *block)
{
    for (size_t i = block->count;
         i-- && block->instructions[i].flow != DH_FLOW_BRANCH && block->live_flags[i];)
        if (block->instructions[i].operand_count)
            return true;
    return false;
}

bool dh_read_block(uint64_t address, size_t limit, struct dh_source_block *block)
{
    const struct dh_code_range *range = dh_code_range_at(address);
    if (!range)
        return false;
    block->count = 0;
    block->is_mutable =
        range->is_mutable || dh_translator_settings.watches_code || !contains_instruction(range, address);
    bool is_checked = dh_translator_settings.client.is_checked(address, 0);
    block->is_traced = dh_translator_settings.is_traced && dh_translator_settings.is_traced(address);
    struct pointers pointers = {0};
    struct dh_instruction *instruction;
    do {
        instruction = &block->instructions[block->count++];
        decode_in(range, address, instruction);
        instruction->operand_count = is_checked ? instruction->operand_count : 0;
        drop_needless_operands(&pointers, instruction);
        if (!is_checked && (instruction->flow == DH_FLOW_JUMP || instruction->flow == DH_FLOW_BRANCH))
            dh_translator_settings.client.is_checked(instruction->target, instruction->address);
    } while (block->count < limit && (address = continuation(block, range, instruction)));
    find_liveness(block, DH_STATUS_FLAGS);
    if (!block->is_mutable && last_check_needs_flags(block))
        find_liveness(block, look_ahead(range, instruction));
    return true;
}

int dh_take_scratch(struct dh_emitter *emitter, const struct dh_source_block *block, size_t index,
                    uint16_t in_use)
{
    uint16_t choices = (uint16_t) ~(in_use | dh_bit_of(DH_RSP));
    uint16_t dead = block->dead_registers[index] & choices;
    if (emitter->spilled & choices)
        return __builtin_ctz(emitter->spilled & choices);
    if (dead && !dh_translator_settings.preserves_registers) {
        emitter->saved &= ~dh_bit_of(__builtin_ctz(dead));
        return __builtin_ctz(dead);
    }
    /* One that is not needed soon can stay spilled for the next check. One that is saved needs no store. */
    for (size_t i = index; !dead && i < block->count && choices & ~block->instructions[i].reads; i++)
        choices &= ~block->instructions[i].reads;
    choices = dead ? dead : choices & emitter->saved ? choices & emitter->saved : choices;
    /* Blocks that all chose the same would wait for each other's stores. */
    unsigned from = dh_block_count() * 5 % DH_GENERAL_REGISTERS;
    int scratch = choices >> from ? __builtin_ctz(choices >> from) + (int)from : __builtin_ctz(choices);
    dh_emit_spill(emitter, dh_bit_of(scratch));
    return scratch;
}
