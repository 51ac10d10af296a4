/* What the translator needs to know about one of the program's instructions. */
#ifndef DH_TRANSLATOR_INSTRUCTION_H
#define DH_TRANSLATOR_INSTRUCTION_H

#include "emit.h"
#include "format/translation.h"
#include "zydis.h"

enum dh_flow {
    DH_FLOW_NEXT,
    DH_FLOW_NOTHING, /* it has no effect, and is left out */
    DH_FLOW_BRANCH,
    DH_FLOW_COUNT_BRANCH, /* loop and jrcxz, which have only a short form */
    /* The rest end a block. */
    DH_FLOW_JUMP,
    DH_FLOW_CALL,
    DH_FLOW_INDIRECT_JUMP,
    DH_FLOW_INDIRECT_CALL,
    DH_FLOW_RETURN,
    DH_FLOW_SYSCALL,
    DH_FLOW_REPEATED_COMPARE, /* repe and repne, whose length is known only afterwards */
    DH_FLOW_UNKNOWN,
    DH_FLOW_TRAP,
    DH_FLOW_SEGMENTS,
};

/* How its memory operands lead to the bytes that it accesses. */
enum dh_addressing {
    DH_AT_OPERAND,        /* the operands are the bytes; a mask may leave some out */
    DH_REPEATED,          /* as often as RCX says */
    DH_GATHERED,          /* once for each index in a vector */
    DH_MOVED_BY_REGISTER, /* another register moves the operand: bt and xlat */
};

struct dh_memory_operand {
    struct dh_rm at;
    uint16_t size;
    bool is_write;
    bool is_read;
    bool may_be_partial; /* a load of a whole word or vector, of which only the first byte counts if it is
                            aligned */
};

/* How a gather or scatter takes its indices from a vector register. */
struct dh_lanes {
    ZydisRegister indices;
    uint8_t count;
    uint8_t index_size;
};

/* The register that says which elements of a memory operand are accessed: an opmask, or a vector whose signs
 * do. */
struct dh_mask {
    ZydisRegister reg; /* 0 if there is none */
    uint8_t element_size;
    bool is_broadcast;
};

DH_INLINE bool dh_is_opmask(ZydisRegister reg)
{
    return reg >= ZYDIS_REGISTER_K0 && reg <= ZYDIS_REGISTER_K7;
}

struct dh_instruction {
    uint64_t address;
    uint64_t
        target; /* of a direct branch, or of an operand that is relative to the pc; what `ret` pops more */
    uint8_t bytes[ZYDIS_MAX_INSTRUCTION_LENGTH + 1];
    enum dh_flow flow;
    uint8_t length;
    uint8_t opcode;

    /* A bit for each register. It kills those that it overwrites whole, whatever they held. */
    uint16_t reads, writes, kills;
    uint16_t flags_read, flags_killed;
    bool synchronizes; /* after it, another thread may have freed a block that was just checked */
    bool is_lea;

    /* If it has an operand that is relative to the pc: the offset of its ModRM byte, or else 0. */
    uint8_t modrm_offset;
    bool extends_base, extends_index; /* the B and X bits of its prefix */
    bool has_rex;
    uint8_t rex_offset;
    bool writes_target;

    struct dh_rm source; /* of an indirect branch, a `lea`, or a move between registers */
    enum dh_addressing addressing;
    struct dh_lanes lanes;
    struct dh_mask mask;
    struct dh_memory_operand operands[2]; /* those that may point into the heap */
    uint8_t operand_count;
    uint8_t kept_bytes; /* if it only masks a register: how many of its low bytes count; or else 0 */

    /* For tracing: its first memory operand, wherever that points, but not the stack slot of a push or a
     * call. */
    bool has_memory;
    bool is_string;
    struct dh_memory_operand memory;
};

/* `size` bytes can be read at `code`, which the program knows as `address`. What is no instruction gets the
 * flow DH_FLOW_UNKNOWN. The caller holds the translator's lock. */
void dh_decode(uint64_t address, const uint8_t *code, size_t size, struct dh_instruction *instruction);

#endif
