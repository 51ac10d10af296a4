/* A private copy of Zydis, the library that decodes and encodes x86 instructions. */
#ifndef DH_TRANSLATOR_ZYDIS_H
#define DH_TRANSLATOR_ZYDIS_H

#include <Zydis/Zydis.h>
#include <stdbool.h>
#include <stdint.h>

struct dh_decoded {
    ZydisDecodedInstruction info;
    ZydisDecodedOperand operands[ZYDIS_MAX_OPERAND_COUNT];
};

/* `find_symbol` gives the few functions of libc that Zydis calls. */
bool dh_zydis_load(uint64_t (*find_symbol)(const char *name));
/* False if the bytes are no instruction that Zydis knows. */
bool dh_zydis_decode(const uint8_t *code, size_t size, struct dh_decoded *decoded);
/* Returns the length, or 0. */
size_t dh_zydis_encode(const ZydisEncoderRequest *request, uint8_t code[ZYDIS_MAX_INSTRUCTION_LENGTH]);

#endif
