/* The CFI reader, on the tables that the assembler and the linker make of the functions below. They never
 * run.
 */
#include "cases.h"

#include "runtime/stacks/cfi.h"

#include <dlfcn.h>

#define LABEL(name) #name ": nop\n"
#define FUNCTION(name, body) \
    __asm__(".pushsection .text\n" #name ": .cfi_startproc\nnop\n" body ".cfi_endproc\n.popsection")

static struct dh_frame_rule rule_at(const char *address)
{
    struct dl_find_object found;
    CHECK(_dl_find_object((void *)address, &found) == 0);
    return dh_cfi_rule(found.dlfo_eh_frame, (uint64_t)address);
}

static int is_rule(const char *address, int kind, int64_t cfa_offset, int64_t bp_offset)
{
    struct dh_frame_rule rule = rule_at(address);
    return (int)rule.step == kind && rule.cfa_offset == cfa_offset && rule.bp_offset == bp_offset;
}

/* clang-format off */
extern const char framed[], pushed[], with_bp[], left[];
FUNCTION(framed,
    ".cfi_def_cfa_offset 16\n.cfi_offset %rbp, -16\n.cfi_offset %rbx, -24\n" LABEL(pushed)
    ".cfi_def_cfa_register %rbp\n" LABEL(with_bp)
    ".cfi_def_cfa %rsp, 8\n.cfi_restore %rbp\n" LABEL(left));

extern const char after_1[], after_2[], after_4[];
FUNCTION(long_function,
    ".skip 200\n.cfi_def_cfa_offset 128\n" LABEL(after_1)
    ".skip 3000\n.cfi_def_cfa_offset 70000\n.cfi_offset %rbp, -2048\n" LABEL(after_2)
    ".skip 70000\n.cfi_def_cfa_offset 24\n.cfi_offset %rbp, 1024\n" LABEL(after_4));

extern const char inner_state[], middle_state[], outer_state[], too_deep[];
FUNCTION(with_states,
    ".cfi_def_cfa_offset 32\n.cfi_offset %rbp, -16\n.cfi_remember_state\n"
    ".cfi_def_cfa_offset 48\n.cfi_offset %rbp, -24\n.cfi_remember_state\n"
    ".cfi_def_cfa_offset 8\n.cfi_same_value %rbp\n" LABEL(inner_state)
    ".cfi_restore_state\n" LABEL(middle_state)
    ".cfi_restore_state\n" LABEL(outer_state)
    ".rept 5\n.cfi_remember_state\n.endr\n" LABEL(too_deep));

/* DW_CFA_GNU_args_size, DW_CFA_offset_extended and DW_CFA_restore_extended. */
extern const char with_arguments[], extended[], restored[], return_restored[];
FUNCTION(with_handlers,
    ".cfi_personality 0x1b, framed\n.cfi_lsda 0x1c, framed\n"
    ".cfi_escape 0x2e, 0x0e\n.cfi_def_cfa_offset 40\n" LABEL(with_arguments)
    ".cfi_escape 0x05, 6, 3\n" LABEL(extended)
    ".cfi_escape 0x06, 6\n" LABEL(restored)
    ".cfi_undefined %rip\nnop\n.cfi_restore %rip\n" LABEL(return_restored));

/* The expressions are rbp + 0, *(rbp - 8), rbp - 8, and again *(rbp - 8) with rbp + 8. */
extern const char realigned[], not_loaded[], bp_moved[];
FUNCTION(with_expressions,
    ".cfi_escape 0x10, 6, 2, 0x76, 0\n.cfi_escape 0x0f, 3, 0x76, 0x78, 0x06\n" LABEL(realigned)
    ".cfi_escape 0x0f, 2, 0x76, 0x78\n" LABEL(not_loaded)
    ".cfi_escape 0x0f, 3, 0x76, 0x78, 0x06\n.cfi_escape 0x10, 6, 2, 0x76, 8\n" LABEL(bp_moved));

extern const char other_base[], bp_in_register[], return_moved[], unknown_opcode[];
FUNCTION(unsupported,
    ".cfi_def_cfa %r10, 0\n" LABEL(other_base)
    ".cfi_def_cfa %rsp, 8\n.cfi_register %rbp, %r9\n" LABEL(bp_in_register)
    ".cfi_restore %rbp\n.cfi_offset %rip, -16\n" LABEL(return_moved)
    ".cfi_restore %rip\n.cfi_escape 0x14, 3, 1\n" LABEL(unknown_opcode));

extern const char trampoline[], outermost[], uncovered[];
FUNCTION(trampoline, ".cfi_signal_frame\n");
FUNCTION(thread_start, ".cfi_undefined %rip\n" LABEL(outermost));
__asm__(".pushsection .text\n" LABEL(uncovered) ".popsection");
/* clang-format on */

CASE(cfi_prologue_and_epilogue)
{
    CHECK(is_rule(framed, DH_CFA_FROM_SP, 8, 0));
    CHECK(is_rule(pushed, DH_CFA_FROM_SP, 16, -16));
    CHECK(is_rule(with_bp, DH_CFA_FROM_BP, 16, -16));
    CHECK(is_rule(left, DH_CFA_FROM_SP, 8, 0));
    CHECK(rule_at(left).function == (uint64_t)framed);
}

CASE(cfi_long_advances_and_large_offsets)
{
    CHECK(is_rule(after_1 - 1, DH_CFA_FROM_SP, 8, 0));
    CHECK(is_rule(after_1, DH_CFA_FROM_SP, 128, 0));
    CHECK(is_rule(after_2 - 1, DH_CFA_FROM_SP, 128, 0));
    CHECK(is_rule(after_2, DH_CFA_FROM_SP, 70000, -2048));
    CHECK(is_rule(after_4 - 1, DH_CFA_FROM_SP, 70000, -2048));
    CHECK(is_rule(after_4, DH_CFA_FROM_SP, 24, 1024));
}

CASE(cfi_remembered_states)
{
    CHECK(is_rule(inner_state, DH_CFA_FROM_SP, 8, 0));
    CHECK(is_rule(middle_state, DH_CFA_FROM_SP, 48, -24));
    CHECK(is_rule(outer_state, DH_CFA_FROM_SP, 32, -16));
    CHECK(rule_at(too_deep).step == DH_CFA_UNSUPPORTED);
}

CASE(cfi_augmentations_and_extended_opcodes)
{
    CHECK(is_rule(with_arguments, DH_CFA_FROM_SP, 40, 0));
    CHECK(is_rule(extended, DH_CFA_FROM_SP, 40, -24));
    CHECK(is_rule(restored, DH_CFA_FROM_SP, 40, 0));
    CHECK(is_rule(return_restored, DH_CFA_FROM_SP, 40, 0));
}

CASE(cfi_realigned_frame)
{
    CHECK(is_rule(realigned, DH_CFA_REALIGNED, -8, 0));
}

CASE(cfi_for_the_general_unwinder)
{
    const char *addresses[] = {not_loaded,     bp_moved,     other_base,
                               bp_in_register, return_moved, unknown_opcode};
    for (size_t i = 0; i < sizeof addresses / sizeof *addresses; i++)
        CHECK(rule_at(addresses[i]).step == DH_CFA_UNSUPPORTED);
    const uint8_t index_without_table[] = {1, 0x1B, 0xFF, 0xFF};
    CHECK(dh_cfi_rule(index_without_table, (uint64_t)framed).step == DH_CFA_UNSUPPORTED);
}

CASE(cfi_ends_of_the_stack)
{
    extern const char __executable_start[]; /* NOLINT(bugprone-reserved-identifier) */
    CHECK(rule_at(trampoline).step == DH_CFA_SIGNAL);
    CHECK(rule_at(outermost).step == DH_CFA_END && rule_at(outermost).function);
    CHECK(rule_at(uncovered).step == DH_CFA_END && !rule_at(uncovered).function);
    CHECK(rule_at(__executable_start).step == DH_CFA_END);
    CHECK(dh_cfi_rule(NULL, (uint64_t)framed).step == DH_CFA_END);
}
