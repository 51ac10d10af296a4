/* Writes code into the cache, with the marks that tell the program's state at each point of it.
 *
 * The few instructions that the translator adds are encoded here. It adds several for each one that it
 * decodes, so a general encoder would dominate the start-up time. */
#ifndef DH_TRANSLATOR_EMIT_H
#define DH_TRANSLATOR_EMIT_H

#include "cache.h"

/* As instructions number them. */
enum {
    DH_NO_REGISTER = -1,
    DH_RAX,
    DH_RCX,
    DH_RDX,
    DH_RBX,
    DH_RSP,
    DH_RBP,
    DH_RSI,
    DH_RDI,
    DH_R8,
    DH_R9,
    DH_R10,
    DH_R11,
    DH_R12,
    DH_R13,
    DH_R14,
    DH_R15,
    DH_GENERAL_REGISTERS,
    DH_RIP = DH_GENERAL_REGISTERS,
};
enum { DH_FS = 0x64, DH_GS = 0x65 };
enum dh_condition {
    DH_IF_BELOW = 2,
    DH_IF_NOT_BELOW,
    DH_IF_ZERO,
    DH_IF_NOT_ZERO,
    DH_IF_NOT_ABOVE,
    DH_IF_ABOVE,
    DH_IF_RCX_ZERO = 0xE3,
    DH_ALWAYS = 0xEB
};

/* Opcodes that take a register and an operand. */
enum dh_opcode {
    DH_OP_ADD = 0x03,
    DH_OP_CMP = 0x3B,
    DH_OP_LOAD_SIGNED = 0x63,
    DH_OP_MULTIPLY = 0x69, /* a 32-bit factor must follow */
    DH_OP_TEST = 0x85,
    DH_OP_STORE = 0x89,
    DH_OP_LOAD = 0x8B,
    DH_OP_LEA = 0x8D,
    DH_OP_LOAD_BYTE = 0x0FB6,
    DH_OP_LOAD_WORD = 0x0FB7,
    DH_OP_HIGHEST_BIT = 0x0FBD,
    /* These take only an operand. The third byte goes where the register would. */
    DH_OP_ADD_IMMEDIATE = 0x000081,
    DH_OP_AND_IMMEDIATE = 0x040081,
    DH_OP_SUB_IMMEDIATE = 0x050081,
    DH_OP_CMP_IMMEDIATE = 0x070081,
    DH_OP_SHL_IMMEDIATE = 0x0400C1,
    DH_OP_SHR_IMMEDIATE = 0x0500C1,
    DH_OP_STORE_IMMEDIATE = 0x0000C7,
    DH_OP_TEST_IMMEDIATE = 0x0000F7,
    DH_OP_SHL_CL = 0x0400D3,
    DH_OP_SHR_CL = 0x0500D3,
    DH_OP_NOT = 0x0200F7,
    DH_OP_NEG = 0x0300F7,
    DH_OP_JUMP = 0x0400FF,
    DH_OP_PUSH = 0x0600FF,
};

/* A register or memory operand. */
struct dh_rm {
    int8_t base;
    int8_t index;
    uint8_t scale; /* as a shift */
    uint8_t segment;
    bool is_32_bit;
    bool is_register;     /* `base` itself */
    int32_t displacement; /* with DH_RIP as the base: an offset in the hot section */
};

DH_INLINE struct dh_rm dh_in_register(int reg)
{
    return (struct dh_rm){.base = (int8_t)reg, .index = DH_NO_REGISTER, .is_register = true};
}

DH_INLINE struct dh_rm dh_at(int base, int32_t displacement)
{
    return (struct dh_rm){.base = (int8_t)base, .index = DH_NO_REGISTER, .displacement = displacement};
}

DH_INLINE struct dh_rm dh_at_sum(int base, int index, unsigned scale)
{
    return (struct dh_rm){.base = (int8_t)base, .index = (int8_t)index, .scale = (uint8_t)scale};
}

DH_INLINE struct dh_rm dh_in_segment(uint8_t segment, struct dh_rm at)
{
    at.segment = segment;
    return at;
}

DH_INLINE uint16_t dh_bit_of(int reg)
{
    return (unsigned)reg < DH_GENERAL_REGISTERS ? (uint16_t)(1 << reg) : 0;
}

DH_INLINE uint16_t dh_registers_of(struct dh_rm operand)
{
    return dh_bit_of(operand.base) | dh_bit_of(operand.index);
}

/* A field of this thread's struct dh_translator_thread. */
#define DH_THREAD_FIELD(field) \
    dh_in_segment(DH_FS, \
                  dh_at(DH_NO_REGISTER, (int32_t)(dh_cache.map.spill_offset + \
                                                  (int64_t)offsetof(struct dh_translator_thread, field))))
struct dh_rm dh_spill_slot(int reg);
unsigned dh_dwarf_number(int reg);

/* Appends to a section. A copy that is given the other section goes on from the same state. */
struct dh_emitter {
    struct dh_section *section;
    struct dh_code_mark state;
    uint16_t spilled; /* registers whose value is in the spill area, so that we may overwrite them */
    uint16_t saved;   /* those, and the ones that have not changed since they were reloaded */
};

DH_INLINE uint8_t *dh_here(const struct dh_emitter *emitter)
{
    return emitter->section->next;
}

struct dh_emitter dh_cold_emitter(const struct dh_emitter *hot);

/* From here on, the program is about to run the instruction at `pc`. `flags` replaces those that tell the pc.
 */
void dh_set_pc(struct dh_emitter *emitter, uint64_t pc, unsigned flags);
/* From here on, exactly these registers are spilled. */
void dh_set_spilled(struct dh_emitter *emitter, uint16_t registers);

void dh_emit_bytes(struct dh_emitter *emitter, const void *bytes, size_t count);
#define DH_EMIT(emitter, ...) \
    dh_emit_bytes(emitter, (const uint8_t[]){__VA_ARGS__}, sizeof((uint8_t[]){__VA_ARGS__}))
/* `width` is that of the operation, in bytes. */
void dh_emit(struct dh_emitter *emitter, enum dh_opcode opcode, unsigned width, int reg,
             struct dh_rm operand);
void dh_emit_unary(struct dh_emitter *emitter, enum dh_opcode opcode, unsigned width, struct dh_rm operand);
void dh_emit_immediate(struct dh_emitter *emitter, enum dh_opcode opcode, unsigned width,
                       struct dh_rm operand, uint32_t value);
/* Leaves the flags alone. */
void dh_emit_constant(struct dh_emitter *emitter, int reg, uint64_t value);
/* Puts a word into the cold section, and returns it as an operand. */
struct dh_rm dh_emit_literal(uint64_t value);

void dh_emit_jump(struct dh_emitter *emitter, enum dh_condition condition, const uint8_t *destination);
/* A short forward jump: pass what the first returns to the second, at the destination. */
uint8_t *dh_emit_skip(struct dh_emitter *emitter, enum dh_condition condition);
void dh_end_skip(const struct dh_emitter *emitter, uint8_t *skip);

/* Each of these three skips the registers for which there is nothing to do. The last loads the program's
 * value for a moment, and leaves the register spilled. */
void dh_emit_spill(struct dh_emitter *emitter, uint16_t registers);
void dh_emit_reload(struct dh_emitter *emitter, uint16_t registers);
void dh_emit_peek(struct dh_emitter *emitter, uint16_t registers);
/* Saves the status flags if any is `live`. Both leave RAX spilled. */
void dh_emit_save_flags(struct dh_emitter *emitter, unsigned live);
void dh_emit_restore_flags(struct dh_emitter *emitter);

/* The routine that all exit stubs jump to. */
extern const uint8_t *dh_exit_routine DH_HIDDEN;
/* A stub in the cold section that restores what `from` has saved, and calls the translator with the program
 * at `pc`. Returns its address. */
uint8_t *dh_emit_stub(const struct dh_emitter *from, uint64_t pc, struct dh_exit **exit);
/* A jump to such a stub, which the translator points at a block once there is one. */
struct dh_exit *dh_emit_exit(struct dh_emitter *emitter, enum dh_condition condition, enum dh_exit_kind kind,
                             uint64_t pc);

#endif
