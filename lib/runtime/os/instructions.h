/* What the runtime needs to know of x86-64's machine code. */
#ifndef DH_OS_INSTRUCTIONS_H
#define DH_OS_INSTRUCTIONS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <ucontext.h>

/* Whether the code in [start, start + size) has a jump to `destination`. */
bool dh_code_jumps_to(uint64_t start, size_t size, uint64_t destination);

/* Whether a function starts as unoptimised ones do: it makes a frame, and stores its first argument there. */
bool dh_code_spills_argument(const uint8_t *function);

/* The length of an instruction that writes to the heap, or 0 if it is not one that can run at another
 * address. */
size_t dh_store_length(const uint8_t *code);

bool dh_is_masked_store(const uint8_t *code);

enum { DH_FAULTING_INSTRUCTION = 0xF4 /* hlt */, DH_BREAKPOINT_INSTRUCTION = 0xCC };

/* The memory operand of the instruction that a context is about to run. */
struct dh_operand {
    uint64_t address; /* only for a move */
    unsigned width;
    bool is_move; /* it copies a value to memory */
};
struct dh_operand dh_operand_of(const ucontext_t *context);

bool dh_is_return(const uint8_t *code);

/* Whether it is a system call that a trap after it could kill: one that blocks signals, or starts a process.
 */
bool dh_is_unsafe_to_step(const ucontext_t *context);

/* Whether a trap follows each instruction, once the context is resumed; or from here on. */
void dh_set_stepping(ucontext_t *context, bool is_on);
void dh_set_own_stepping(bool is_on);

#endif
