#include "emit.h"

#include <string.h>

enum {
    CACHE_LINE = 64,
    PC_FLAGS = DH_MARK_COPIED | DH_MARK_PC_IN_TARGET | DH_MARK_PC_IN_EXIT | DH_MARK_MID_ROUND | DH_MARK_BUSY
};

const uint8_t *dh_exit_routine;

unsigned dh_dwarf_number(int reg)
{
    static const uint8_t first_eight[] = {0, 2, 1, 3, 7, 6, 4, 5};
    return reg < DH_R8 ? first_eight[reg] : (unsigned)reg;
}

struct dh_rm dh_spill_slot(int reg)
{
    struct dh_rm slot = DH_THREAD_FIELD(spills.registers);
    slot.displacement += (int32_t)(sizeof(uint64_t) * dh_dwarf_number(reg));
    return slot;
}

static uint32_t offset_of(const struct dh_emitter *emitter)
{
    size_t section = (size_t)(emitter->section - dh_cache.sections);
    return (uint32_t)((uint64_t)dh_here(emitter) - dh_cache.map.sections[section].start);
}

/* A mark that covers no code is replaced. */
static void add_mark(struct dh_emitter *emitter)
{
    struct dh_section *section = emitter->section;
    emitter->state.offset = offset_of(emitter);
    if (section->mark_count && section->marks[section->mark_count - 1].offset == emitter->state.offset)
        section->mark_count--;
    section->marks[section->mark_count++] = emitter->state;
}

struct dh_emitter dh_cold_emitter(const struct dh_emitter *hot)
{
    struct dh_emitter cold = *hot;
    cold.section = &dh_cache.sections[DH_COLD_SECTION];
    add_mark(&cold);
    return cold;
}

void dh_set_pc(struct dh_emitter *emitter, uint64_t pc, unsigned flags)
{
    struct dh_code_mark *state = &emitter->state;
    if (flags & state->flags & DH_MARK_COPIED && pc - state->pc == offset_of(emitter) - state->offset)
        return;
    state->pc = pc;
    state->flags = (uint16_t)((state->flags & ~PC_FLAGS) | flags);
    add_mark(emitter);
}

static uint16_t in_dwarf_order(uint16_t registers)
{
    uint16_t bits = 0;
    for (; registers; registers &= registers - 1)
        bits |= 1 << dh_dwarf_number(__builtin_ctz(registers));
    return bits;
}

void dh_set_spilled(struct dh_emitter *emitter, uint16_t registers)
{
    if (registers == emitter->spilled)
        return;
    emitter->spilled = registers;
    emitter->saved |= registers;
    emitter->state.spilled = in_dwarf_order(registers);
    add_mark(emitter);
}

void dh_emit_bytes(struct dh_emitter *emitter, const void *bytes, size_t count)
{
    memcpy(emitter->section->next, bytes, count);
    emitter->section->next += count;
}

static uint8_t *put_value(uint8_t *at, uint64_t value, size_t size)
{
    for (; size; size--, value >>= 8)
        *at++ = (uint8_t)value;
    return at;
}

/* The ModRM byte, and the SIB byte and displacement if they are needed. */
static uint8_t *put_operand(uint8_t *at, int reg, struct dh_rm operand, size_t immediate_size)
{
    enum { NEEDS_SIB = 4, NO_INDEX = 4, NO_BASE = 5 };
    unsigned reg_field = (unsigned)(reg & 7) << 3;
    if (operand.is_register)
        return put_value(at, 0xC0 | reg_field | (operand.base & 7), 1);
    if (operand.base == DH_RIP) {
        at = put_value(at, reg_field | NO_BASE, 1);
        return put_value(at, (uint64_t)(dh_hot_code(operand.displacement) - (at + 4 + immediate_size)), 4);
    }
    bool has_base = operand.base != DH_NO_REGISTER;
    unsigned base = has_base ? operand.base & 7 : NO_BASE;
    size_t size = !has_base || operand.displacement != (int8_t)operand.displacement ? 4
                  : operand.displacement || base == NO_BASE                         ? 1
                                                                                    : 0;
    unsigned mod = !has_base || !size ? 0 : size == 1 ? 0x40 : 0x80;
    bool has_sib = !has_base || operand.index != DH_NO_REGISTER || base == NEEDS_SIB;
    at = put_value(at, mod | reg_field | (has_sib ? NEEDS_SIB : base), 1);
    unsigned index = operand.index == DH_NO_REGISTER ? NO_INDEX : operand.index & 7;
    if (has_sib)
        at = put_value(at, (unsigned)operand.scale << 6 | index << 3 | base, 1);
    return put_value(at, (uint32_t)operand.displacement, size);
}

static bool is_extended(int reg)
{
    return reg >= DH_R8 && reg < DH_GENERAL_REGISTERS;
}

static void encode(struct dh_emitter *emitter, unsigned opcode, unsigned width, int reg, struct dh_rm operand,
                   size_t immediate_size)
{
    uint8_t *at = dh_here(emitter);
    unsigned rex = (width == 8) << 3 | is_extended(reg) << 2 | is_extended(operand.index) << 1 |
                   is_extended(operand.base);
    at = put_value(at, operand.segment, operand.segment != 0);
    at = put_value(at, 0x67, operand.is_32_bit);
    at = put_value(at, 0x66, width == 2);
    at = put_value(at, 0x40 | rex, rex || (width == 1 && operand.is_register && operand.base >= DH_RSP));
    at = put_value(at, 0x0F, (opcode & 0xFF00) != 0);
    at = put_value(at, opcode - (width == 1), 1);
    emitter->section->next = put_operand(at, reg, operand, immediate_size);
}

void dh_emit(struct dh_emitter *emitter, enum dh_opcode opcode, unsigned width, int reg, struct dh_rm operand)
{
    encode(emitter, opcode, width, reg, operand, 0);
}

void dh_emit_unary(struct dh_emitter *emitter, enum dh_opcode opcode, unsigned width, struct dh_rm operand)
{
    encode(emitter, opcode, width, (int)opcode >> 16, operand, 0);
}

void dh_emit_immediate(struct dh_emitter *emitter, enum dh_opcode opcode, unsigned width,
                       struct dh_rm operand, uint32_t value)
{
    size_t size = opcode == DH_OP_SHL_IMMEDIATE || opcode == DH_OP_SHR_IMMEDIATE ? 1 : dh_min(width, 4);
    encode(emitter, opcode, width, (int)opcode >> 16, operand, size);
    emitter->section->next = put_value(dh_here(emitter), value, size);
}

void dh_emit_constant(struct dh_emitter *emitter, int reg, uint64_t value)
{
    bool is_wide = value > UINT32_MAX;
    unsigned rex = is_wide << 3 | is_extended(reg);
    uint8_t *at = put_value(dh_here(emitter), 0x40 | rex, rex != 0);
    at = put_value(at, 0xB8 | (unsigned)(reg & 7), 1);
    emitter->section->next = put_value(at, value, is_wide ? 8 : 4);
}

struct dh_rm dh_emit_literal(uint64_t value)
{
    struct dh_section *cold = &dh_cache.sections[DH_COLD_SECTION];
    uint8_t *word = (uint8_t *)dh_round_up((uint64_t)cold->next, sizeof value);
    cold->next = put_value(word, value, sizeof value);
    return dh_at(DH_RIP, dh_hot_offset(word));
}

void dh_emit_jump(struct dh_emitter *emitter, enum dh_condition condition, const uint8_t *destination)
{
    uint8_t *at = condition == DH_ALWAYS ? put_value(dh_here(emitter), 0xE9, 1)
                                         : put_value(dh_here(emitter), 0x800F | condition << 8, 2);
    emitter->section->next = put_value(at, (uint64_t)(destination - (at + 4)), 4);
}

uint8_t *dh_emit_skip(struct dh_emitter *emitter, enum dh_condition condition)
{
    return emitter->section->next =
               put_value(dh_here(emitter), condition >= DH_IF_RCX_ZERO ? condition : 0x70 | condition, 2);
}

void dh_end_skip(const struct dh_emitter *emitter, uint8_t *skip)
{
    skip[-1] = (uint8_t)(dh_here(emitter) - skip);
}

void dh_emit_spill(struct dh_emitter *emitter, uint16_t registers)
{
    for (uint16_t rest = registers & ~emitter->saved; rest; rest &= rest - 1)
        dh_emit(emitter, DH_OP_STORE, 8, __builtin_ctz(rest), dh_spill_slot(__builtin_ctz(rest)));
    dh_set_spilled(emitter, emitter->spilled | registers);
}

void dh_emit_peek(struct dh_emitter *emitter, uint16_t registers)
{
    for (uint16_t rest = registers & emitter->spilled; rest; rest &= rest - 1)
        dh_emit(emitter, DH_OP_LOAD, 8, __builtin_ctz(rest), dh_spill_slot(__builtin_ctz(rest)));
}

void dh_emit_reload(struct dh_emitter *emitter, uint16_t registers)
{
    dh_emit_peek(emitter, registers);
    dh_set_spilled(emitter, emitter->spilled & ~registers);
}

/* pushf would write to the stack, and popf is slow. */
void dh_emit_save_flags(struct dh_emitter *emitter, unsigned live)
{
    if (!live)
        return;
    dh_emit_spill(emitter, dh_bit_of(DH_RAX));
    DH_EMIT(emitter, 0x9F, 0x0F, 0x90, 0xC0); /* lahf; seto al */
    dh_emit(emitter, DH_OP_STORE, 2, DH_RAX, DH_THREAD_FIELD(spills.flags));
    emitter->state.flags |= DH_MARK_FLAGS_SPILLED;
    add_mark(emitter);
}

void dh_emit_restore_flags(struct dh_emitter *emitter)
{
    if (!(emitter->state.flags & DH_MARK_FLAGS_SPILLED))
        return;
    dh_emit(emitter, DH_OP_LOAD_WORD, 4, DH_RAX, DH_THREAD_FIELD(spills.flags));
    DH_EMIT(emitter, 0x04, 0x7F, 0x9E); /* add al, 127, which overflows if al is 1; sahf */
    emitter->state.flags &= ~DH_MARK_FLAGS_SPILLED;
    add_mark(emitter);
}

/* A jump whose distance, which is patched later, lies within one cache line. */
static void emit_linkable_jump(struct dh_emitter *emitter, enum dh_condition condition,
                               const uint8_t *destination)
{
    static const uint8_t nops[][3] = {{0x90}, {0x66, 0x90}, {0x0F, 0x1F, 0x00}};
    size_t in_line = -((uint64_t)dh_here(emitter) + (condition == DH_ALWAYS ? 1 : 2)) % CACHE_LINE;
    if (in_line && in_line < sizeof(int32_t))
        dh_emit_bytes(emitter, nops[in_line - 1], in_line);
    dh_emit_jump(emitter, condition, destination);
}

uint8_t *dh_emit_stub(const struct dh_emitter *from, uint64_t pc, struct dh_exit **exit)
{
    struct dh_emitter cold = dh_cold_emitter(from);
    uint8_t *start = dh_here(&cold);
    dh_set_pc(&cold, pc, from->state.flags & DH_MARK_PC_IN_TARGET);
    dh_emit_restore_flags(&cold);
    dh_emit_reload(&cold, cold.spilled);
    if (dh_here(&cold) != start) { /* the link has to come after the restoring */
        emit_linkable_jump(&cold, DH_ALWAYS, dh_here(&cold));
        memset(dh_here(&cold) - sizeof(int32_t), 0, sizeof(int32_t));
        add_mark(&cold);
    }
    int32_t site = dh_hot_offset(dh_here(&cold));
    dh_emit_immediate(&cold, DH_OP_STORE_IMMEDIATE, 4, DH_THREAD_FIELD(spills.exit),
                      (uint32_t)cold.section->mark_count - 1);
    dh_emit_jump(&cold, DH_ALWAYS, dh_exit_routine);
    *exit = (struct dh_exit *)dh_here(&cold);
    **exit = (struct dh_exit){.site = site, .block = dh_block_count()};
    cold.section->next += sizeof **exit;
    return start;
}

struct dh_exit *dh_emit_exit(struct dh_emitter *emitter, enum dh_condition condition, enum dh_exit_kind kind,
                             uint64_t pc)
{
    struct dh_exit *exit;
    const uint8_t *stub = dh_emit_stub(emitter, pc, &exit);
    emit_linkable_jump(emitter, condition, stub);
    exit->kind = kind;
    if (dh_hot_code(exit->site) == stub)
        exit->site = dh_hot_offset(dh_here(emitter));
    struct dh_code_block *target = kind == DH_EXIT_BRANCH ? dh_find_code_block(pc) : NULL;
    if (target)
        dh_link_exit((uint32_t)dh_cache.sections[DH_COLD_SECTION].mark_count - 1, target);
    return exit;
}
