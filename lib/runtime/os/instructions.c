#include "runtime/os/instructions.h"

#include <string.h>

bool dh_code_jumps_to(uint64_t start, size_t size, uint64_t destination)
{
    enum { JUMP_NEAR = 0xE9, JUMP_SHORT = 0xEB, WRAPPER_MAX = 96 };
    const uint8_t *code = (const uint8_t *)start;
    for (size_t at = 0; size <= WRAPPER_MAX && at + 2 <= size; at++) {
        int32_t distance = 0;
        if (code[at] == JUMP_NEAR && at + 5 <= size)
            memcpy(&distance, code + at + 1, sizeof distance);
        if ((distance && start + at + 5 + (uint64_t)distance == destination) ||
            (code[at] == JUMP_SHORT && start + at + 2 + (uint64_t)(int8_t)code[at + 1] == destination))
            return true;
    }
    return false;
}

static bool is_one_of(uint8_t byte, const char *set)
{
    return byte && strchr(set, byte);
}

/* The ModRM byte with its SIB byte and displacement; 0 if it is relative to the instruction. */
static size_t operand_length(const uint8_t *operand)
{
    unsigned mode = operand[0] >> 6;
    unsigned base = operand[0] & 7;
    bool has_sib = mode != 3 && base == 4;
    if (mode == 0 && base == 5)
        return 0;
    bool long_displacement = mode == 2 || (mode == 0 && has_sib && (operand[1] & 7) == 5);
    return 1 + (size_t)has_sib + (long_displacement ? 4 : mode == 1);
}

/* Skips an escape or a VEX or EVEX prefix, and returns the opcode map. */
static unsigned take_map(const uint8_t **at)
{
    const uint8_t *code = *at;
    switch (code[0]) {
    case 0x0F:
        *at += code[1] == 0x38 || code[1] == 0x3A ? 2 : 1;
        return code[1] == 0x38 ? 2 : code[1] == 0x3A ? 3 : 1;
    case 0xC5:
        *at += 2;
        return 1;
    case 0xC4:
        *at += 3;
        return code[1] & 0x1F;
    case 0x62:
        *at += 4;
        return code[1] & 7;
    default:
        return 0;
    }
}

static bool is_plain_store(uint8_t opcode, uint8_t operand)
{
    if (opcode == 0xFF)
        return (operand >> 3 & 7) <= 1; /* inc and dec, but not call and push */
    return (opcode < 0x40 && (opcode & 7) < 2) || (opcode >= 0x80 && opcode <= 0x8C) ||
           (opcode >= 0xD0 && opcode <= 0xDF) || is_one_of(opcode, "\xC0\xC1\xC6\xC7\xF6\xF7\xFE");
}

size_t dh_store_length(const uint8_t *code)
{
    const uint8_t *at = code;
    bool is_16_bit = false;
    while (is_one_of(*at, "\x66\x67\xF0\xF2\xF3\x26\x2E\x36\x3E\x64\x65"))
        is_16_bit |= *at++ == 0x66;
    if (*at >> 4 == 4)
        is_16_bit &= !(*at++ & 8);
    unsigned map = take_map(&at);
    uint8_t opcode = *at++;
    if (map == 0 && is_one_of(opcode, "\xA4\xA5\xAA\xAB")) /* movs and stos */
        return (size_t)(at - code);
    if (!operand_length(at) || (map == 0 && !is_plain_store(opcode, *at)))
        return 0;
    size_t immediate = map == 3 || (map == 1 && is_one_of(opcode, "\xA4\xAC\xBA")) ||
                       (map == 0 && is_one_of(opcode, "\x80\x83\xC0\xC1\xC6"));
    if (map == 0 && is_one_of(opcode, "\x81\xC7"))
        immediate = is_16_bit ? 2 : 4;
    return (size_t)(at - code) + operand_length(at) + immediate;
}

bool dh_is_masked_store(const uint8_t *code)
{
    return code[0] == 0x62 && (code[3] & 7);
}
