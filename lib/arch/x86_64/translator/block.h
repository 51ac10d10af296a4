/* A block: a run of the program's instructions that is translated as one piece. It has one entry, and an exit
 * at each conditional branch and at its end. */
#ifndef DH_TRANSLATOR_BLOCK_H
#define DH_TRANSLATOR_BLOCK_H

#include "instruction.h"

enum { DH_BLOCK_LENGTH_MAX = 48 };

/* What the client has asked for, and how far the translator may optimise. */
struct dh_translator_settings {
    struct dh_translator_client client;
    bool preserves_registers;         /* it overwrites no register without spilling it, not even a dead one */
    bool watches_code;                /* all code is treated as mutable */
    bool (*is_traced)(uint64_t code); /* NULL until tracing starts */
};
extern struct dh_translator_settings dh_translator_settings DH_HIDDEN;

struct dh_source_block {
    size_t count;
    bool is_mutable; /* its bytes have to be compared with the source each time that it runs */
    bool is_traced;
    struct dh_instruction instructions[DH_BLOCK_LENGTH_MAX];
    /* Just before each instruction: the registers that will be overwritten before they are read, and the
     * status flags that may be read before they are overwritten. */
    uint16_t dead_registers[DH_BLOCK_LENGTH_MAX];
    uint16_t live_flags[DH_BLOCK_LENGTH_MAX];
};

/* Decodes at most `limit` instructions, and leaves them only the heap operands that need a check. False if
 * `address` is not executable. */
bool dh_read_block(uint64_t address, size_t limit, struct dh_source_block *block);
/* Decodes one instruction. False likewise. */
bool dh_read_instruction(uint64_t address, struct dh_instruction *instruction);

/* A register for our own use just before instruction `index`, other than those `in_use`. It is spilled if
 * need be.
 */
int dh_take_scratch(struct dh_emitter *emitter, const struct dh_source_block *block, size_t index,
                    uint16_t in_use);

#endif
