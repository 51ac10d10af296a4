/* What the runtime needs to know of x86-64's machine code. */
#ifndef DH_OS_INSTRUCTIONS_H
#define DH_OS_INSTRUCTIONS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Whether the code in [start, start + size) has a jump to `destination`. */
bool dh_code_jumps_to(uint64_t start, size_t size, uint64_t destination);

/* The length of an instruction that writes to the heap, or 0 if it is not one that can run at another
 * address. */
size_t dh_store_length(const uint8_t *code);

bool dh_is_masked_store(const uint8_t *code);

enum { DH_FAULTING_INSTRUCTION = 0xF4 /* hlt */ };

#endif
