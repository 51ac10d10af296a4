/* Works out exactly which bytes an instruction is about to access. */
#ifndef DH_TRANSLATOR_ACCESSES_H
#define DH_TRANSLATOR_ACCESSES_H

#include "instruction.h"

/* Where `xsave` puts each part of the vector registers. The processor tells the offsets. */
enum { DH_XSAVE_XMM = 1, DH_XSAVE_YMM, DH_XSAVE_MASKS = 5, DH_XSAVE_ZMM, DH_XSAVE_HIGH_ZMM, DH_XSAVE_PARTS };
struct dh_machine_state {
    uint64_t registers[DH_GENERAL_REGISTERS]; /* as instructions number them */
    uint64_t flags;
    const uint8_t *xsave;
    const uint32_t *xsave_offsets;
};

/* A mask of 64 bytes can enable 32 separate runs. */
enum { DH_ACCESSES_MAX = 32 };

/* Returns how many it has stored. Only the instruction's `operands` count. */
size_t dh_find_accesses(const struct dh_instruction *instruction, const struct dh_machine_state *state,
                        struct dh_memory_access accesses[DH_ACCESSES_MAX]);

#endif
