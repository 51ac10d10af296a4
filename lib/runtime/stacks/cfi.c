#include "runtime/stacks/cfi.h"

#include "arch/arch.h"

#include <string.h>

/* The DWARF constants that .eh_frame uses. */
enum {
    PE_FORMAT = 0x0F,
    PE_ULEB = 0x01,
    PE_UDATA2 = 0x02,
    PE_UDATA4 = 0x03,
    PE_SLEB = 0x09,
    PE_SDATA2 = 0x0A,
    PE_SDATA4 = 0x0B,
    PE_BASE = 0x70,
    PE_PCREL = 0x10,
    PE_TABLE = 0x3B,
};
enum {
    CFA_NOP,
    CFA_SET_LOC,
    CFA_ADVANCE1,
    CFA_ADVANCE2,
    CFA_ADVANCE4,
    CFA_OFFSET_EXTENDED,
    CFA_RESTORE_EXTENDED,
    CFA_UNDEFINED,
    CFA_SAME_VALUE,
    CFA_REGISTER,
    CFA_REMEMBER,
    CFA_RESTORE_STATE,
    CFA_DEF_CFA,
    CFA_DEF_REGISTER,
    CFA_DEF_OFFSET,
    CFA_DEF_EXPRESSION,
    CFA_EXPRESSION,
    CFA_OFFSET_EXTENDED_SF,
    CFA_DEF_CFA_SF,
    CFA_DEF_OFFSET_SF,
    CFA_ARGS_SIZE = 0x2E,
    CFA_ADVANCE = 0x40,
    CFA_OFFSET = 0x80,
    CFA_RESTORE = 0xC0,
};
enum { OP_DEREF = 0x06, OP_BREG_BP = 0x70 + DH_REGISTER_FP };

typedef const uint8_t *cursor;

static uint64_t take_fixed(cursor *at, size_t size)
{
    uint64_t value = 0;
    memcpy(&value, *at, size);
    *at += size;
    return value;
}

static uint64_t take_leb(cursor *at, bool is_signed)
{
    uint64_t value = 0;
    unsigned shift = 0;
    uint8_t byte;
    do {
        byte = *(*at)++;
        value |= (uint64_t)(byte & 0x7F) << shift % 64;
        shift += 7;
    } while (byte & 0x80);
    return is_signed && shift < 64 && (byte & 0x40) ? value | UINT64_MAX << shift : value;
}

static uint64_t take_pointer(cursor *at, uint8_t encoding)
{
    uint64_t base = (encoding & PE_BASE) == PE_PCREL ? (uint64_t)*at : 0;
    switch (encoding & PE_FORMAT) {
    case PE_ULEB:
    case PE_SLEB:
        return base + take_leb(at, (encoding & PE_FORMAT) == PE_SLEB);
    case PE_UDATA2:
    case PE_SDATA2:
        return base + take_fixed(at, 2);
    case PE_UDATA4:
        return base + take_fixed(at, 4);
    case PE_SDATA4:
        return base + (uint64_t)(int32_t)take_fixed(at, 4);
    default:
        return base + take_fixed(at, 8);
    }
}

/* The row of the last function that starts at or before `address`, or NULL. It has the offsets of that
 * function and of its entry. */
static const int32_t *search_index(cursor index, uint64_t address)
{
    cursor at = index + 4;
    take_pointer(&at, index[1]);
    size_t count = take_pointer(&at, index[2]);
    const int32_t(*table)[2] = (const void *)at;
    if (!count || (uint64_t)(index + table[0][0]) > address)
        return NULL;
    for (; count > 1; count -= count / 2)
        table += (uint64_t)(index + table[count / 2][0]) <= address ? count / 2 : 0;
    return table[0];
}

uint64_t dh_cfi_function(const void *index, uint64_t address)
{
    const int32_t *row = index && ((cursor)index)[3] == PE_TABLE ? search_index(index, address) : NULL;
    return row ? (uint64_t)((cursor)index + row[0]) : 0;
}

struct cie {
    uint64_t code_unit;
    int64_t data_unit;
    uint8_t encoding;
    bool has_data;
    bool is_signal;
    cursor program;
    cursor end;
};

static struct cie read_cie(cursor at)
{
    uint64_t length = take_fixed(&at, 4);
    struct cie cie = {.end = at + length};
    uint8_t version = at[4];
    const char *augmentation = (const char *)at + 5;
    at = (cursor)augmentation + strlen(augmentation) + 1;
    cie.code_unit = take_leb(&at, false);
    cie.data_unit = (int64_t)take_leb(&at, true);
    (void)(version == 1 ? take_fixed(&at, 1) : take_leb(&at, false));
    cie.has_data = *augmentation == 'z';
    uint64_t data_length = cie.has_data ? take_leb(&at, false) : 0;
    cie.program = at + data_length;
    for (; *augmentation; augmentation++) {
        uint8_t encoding = strchr("RPL", *augmentation) ? *at++ : 0;
        if (*augmentation == 'R')
            cie.encoding = encoding;
        else if (*augmentation == 'P')
            take_pointer(&at, encoding);
        cie.is_signal |= *augmentation == 'S';
    }
    return cie;
}

enum saved { UNCHANGED, AT_OFFSET, AT_BP, UNDEFINED, ELSEWHERE };
enum { CFA_IS_SAVED = -1, CFA_IS_UNUSUAL = -2, REMEMBERED_MAX = 4 };

struct row {
    int64_t cfa_register; /* or one of the two above */
    int64_t cfa_offset;
    struct register_rule {
        enum saved how;
        int64_t offset;
    } bp, return_address;
};

struct cfa_state {
    const struct cie *cie;
    uint64_t location;
    struct row row;
    struct row initial;
    struct row remembered[REMEMBERED_MAX];
    size_t depth;
};

static struct register_rule *rule_of(struct row *row, uint64_t number)
{
    return number == DH_REGISTER_FP ? &row->bp : number == DH_DWARF_RETURN ? &row->return_address : NULL;
}

static void save(struct cfa_state *state, uint64_t number, enum saved how, uint64_t factored)
{
    if (rule_of(&state->row, number))
        *rule_of(&state->row, number) =
            (struct register_rule){how, (int64_t)factored * state->cie->data_unit};
}

static void restore(struct cfa_state *state, uint64_t number)
{
    if (rule_of(&state->row, number))
        *rule_of(&state->row, number) = *rule_of(&state->initial, number);
}

/* Only the two DWARF expressions that GCC emits for a realigned frame are supported. */
static void run_expression(struct cfa_state *state, cursor *at, bool defines_cfa)
{
    uint64_t number = defines_cfa ? 0 : take_leb(at, false);
    uint64_t length = take_leb(at, false);
    cursor code = *at;
    *at += length;
    bool from_bp = length && *code++ == OP_BREG_BP;
    int64_t offset = from_bp ? (int64_t)take_leb(&code, true) : 0;
    if (!defines_cfa) {
        save(state, number, from_bp && !offset && code == *at ? AT_BP : ELSEWHERE, 0);
        return;
    }
    state->row.cfa_register = from_bp && code + 1 == *at && *code == OP_DEREF ? CFA_IS_SAVED : CFA_IS_UNUSUAL;
    state->row.cfa_offset = offset;
}

static bool run_register_rule(struct cfa_state *state, uint8_t code, cursor *at)
{
    uint64_t number = take_leb(at, false);
    if (code == CFA_OFFSET_EXTENDED || code == CFA_OFFSET_EXTENDED_SF)
        save(state, number, AT_OFFSET, take_leb(at, code == CFA_OFFSET_EXTENDED_SF));
    else if (code == CFA_RESTORE_EXTENDED)
        restore(state, number);
    else if (code == CFA_REGISTER)
        save(state, number, ELSEWHERE, take_leb(at, false));
    else if (code == CFA_UNDEFINED || code == CFA_SAME_VALUE)
        save(state, number, code == CFA_UNDEFINED ? UNDEFINED : UNCHANGED, 0);
    else
        return code == CFA_ARGS_SIZE;
    return true;
}

/* Returns false for an unsupported instruction. */
static bool run_instruction(struct cfa_state *state, cursor *at)
{
    struct row *row = &state->row;
    uint8_t code = *(*at)++;
    uint8_t operand = code & 0x3F;
    switch (code & 0xC0 ? code & 0xC0 : code) {
    case CFA_NOP:
        return true;
    case CFA_ADVANCE:
        state->location += operand * state->cie->code_unit;
        return true;
    case CFA_ADVANCE1:
    case CFA_ADVANCE2:
    case CFA_ADVANCE4:
        state->location += take_fixed(at, (size_t)1 << (code - CFA_ADVANCE1)) * state->cie->code_unit;
        return true;
    case CFA_OFFSET:
        save(state, operand, AT_OFFSET, take_leb(at, false));
        return true;
    case CFA_RESTORE:
        restore(state, operand);
        return true;
    case CFA_REMEMBER:
        state->remembered[state->depth % REMEMBERED_MAX] = *row;
        return ++state->depth <= REMEMBERED_MAX;
    case CFA_RESTORE_STATE:
        *row = state->remembered[--state->depth % REMEMBERED_MAX];
        return state->depth < REMEMBERED_MAX;
    case CFA_DEF_CFA:
    case CFA_DEF_REGISTER:
        row->cfa_register = (int64_t)take_leb(at, false);
        row->cfa_offset = code == CFA_DEF_CFA ? (int64_t)take_leb(at, false) : row->cfa_offset;
        return true;
    case CFA_DEF_OFFSET:
        row->cfa_offset = (int64_t)take_leb(at, false);
        return true;
    case CFA_DEF_EXPRESSION:
    case CFA_EXPRESSION:
        run_expression(state, at, code == CFA_DEF_EXPRESSION);
        return true;
    default:
        return run_register_rule(state, code, at);
    }
}

static bool run_program(struct cfa_state *state, cursor at, cursor end, uint64_t address)
{
    while (at < end && state->location <= address)
        if (!run_instruction(state, &at))
            return false;
    return true;
}

static enum dh_cfa_rule cfa_rule_of(const struct row *row)
{
    if (row->return_address.how == UNDEFINED)
        return DH_CFA_END;
    if (row->return_address.how != AT_OFFSET || row->return_address.offset != DH_RETURN_ADDRESS_OFFSET)
        return DH_CFA_UNSUPPORTED;
    if (row->cfa_register == CFA_IS_SAVED)
        return row->bp.how == AT_BP ? DH_CFA_REALIGNED : DH_CFA_UNSUPPORTED;
    if (row->bp.how == AT_BP || row->bp.how == ELSEWHERE)
        return DH_CFA_UNSUPPORTED;
    return row->cfa_register == DH_REGISTER_SP   ? DH_CFA_FROM_SP
           : row->cfa_register == DH_REGISTER_FP ? DH_CFA_FROM_BP
                                                 : DH_CFA_UNSUPPORTED;
}

struct dh_frame_rule dh_cfi_rule(const void *index, uint64_t address)
{
    if (index && ((cursor)index)[3] != PE_TABLE)
        return (struct dh_frame_rule){.step = DH_CFA_UNSUPPORTED};
    const int32_t *found = index ? search_index(index, address) : NULL;
    if (!found)
        return (struct dh_frame_rule){.step = DH_CFA_END};
    cursor at = (cursor)index + found[1];
    uint64_t length = take_fixed(&at, 4);
    cursor end = at + length;
    uint64_t distance = take_fixed(&at, 4);
    struct cie cie = read_cie(at - 4 - distance);
    uint64_t function = take_pointer(&at, cie.encoding);
    if (address - function >= take_pointer(&at, cie.encoding & PE_FORMAT))
        return (struct dh_frame_rule){.step = DH_CFA_END};
    if (cie.is_signal)
        return (struct dh_frame_rule){.step = DH_CFA_SIGNAL};
    uint64_t data_length = cie.has_data ? take_leb(&at, false) : 0;
    struct cfa_state state = {.cie = &cie, .location = function};
    bool followed = run_program(&state, cie.program, cie.end, address);
    state.initial = state.row;
    followed = followed && run_program(&state, at + data_length, end, address);
    const struct row *row = &state.row;
    return (struct dh_frame_rule){followed ? cfa_rule_of(row) : DH_CFA_UNSUPPORTED, row->cfa_offset,
                                  row->bp.how == AT_OFFSET ? row->bp.offset : 0, function};
}
