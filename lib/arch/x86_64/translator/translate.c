/* Most instructions are copied as they are. Branches become jumps to exit stubs, which are linked to their
 * targets when first taken. A call pushes the program's own return address, so returns and indirect branches
 * have to look their target up. */
#include "translate.h"

#include "checks.h"
#include "code_map.h"
#include "kernel.h"
#include "tracing.h"

#include <string.h>

/* A lookup works in these, and the indirect entry of its target reloads them. */
#define LOOKUP_REGISTERS (dh_bit_of(DH_R10) | dh_bit_of(DH_R11))

uint8_t dh_intercepted_syscalls[DH_SYSCALL_TABLE_SIZE];

/* translate_own_function gives the first two another meaning. */
#define FUNCTION(name, body) \
    ".globl " #name "\n.hidden " #name "\n.type " #name ", @function\n" #name ":\n.cfi_startproc\n" body \
    "\nret\n.cfi_endproc\n.size " #name ", . - " #name "\n"
__asm__(".pushsection .text\n" FUNCTION(dh_is_translated, "mov $0, %eax")
            FUNCTION(dh_leave_cache, "mov $0, %eax") FUNCTION(dh_return_true, "mov $1, %eax")
                FUNCTION(dh_return_instruction, "") ".popsection");
bool dh_return_true(void) DH_HIDDEN;

static struct dh_emitter hot_emitter(void)
{
    return (struct dh_emitter){.section = &dh_cache.sections[DH_HOT_SECTION]};
}

static uint64_t end_of(const struct dh_instruction *instruction)
{
    return instruction->address + instruction->length;
}

static bool is_within_reach(const struct dh_emitter *emitter, uint64_t address)
{
    return address - (uint64_t)dh_hot_code(0) + INT32_MAX < UINT32_MAX &&
           address - (uint64_t)dh_here(emitter) + INT32_MAX - DH_PAGE < UINT32_MAX - 2 * DH_PAGE;
}

static void emit_push(struct dh_emitter *emitter, uint64_t value)
{
    if (value > INT32_MAX) {
        dh_emit_unary(emitter, DH_OP_PUSH, 4, dh_emit_literal(value));
        return;
    }
    DH_EMIT(emitter, 0x68);
    dh_emit_bytes(emitter, &value, sizeof(int32_t));
}

/* Changes no flag. The first level is read before the stack changes, so that a branch to an address that is
 * not canonical faults where it would natively. */
static void emit_indirect_branch(struct dh_emitter *emitter, const struct dh_instruction *instruction)
{
    struct dh_rm source = instruction->flow == DH_FLOW_RETURN ? dh_at(DH_RSP, 0) : instruction->source;
    dh_emit_reload(emitter, (uint16_t)~LOOKUP_REGISTERS | dh_registers_of(source));
    dh_emit_spill(emitter, LOOKUP_REGISTERS);
    if (source.base == DH_RIP && is_within_reach(emitter, instruction->target)) {
        source.displacement = dh_hot_offset((const uint8_t *)instruction->target);
    } else if (source.base == DH_RIP) {
        dh_emit_constant(emitter, DH_R11, instruction->target);
        source = dh_in_segment(source.segment, dh_at(DH_R11, 0));
    }
    dh_emit(emitter, DH_OP_LOAD, 8, DH_R11, source);
    dh_emit(emitter, DH_OP_STORE, 8, DH_R11, DH_THREAD_FIELD(spills.target));
    if (instruction->flow == DH_FLOW_RETURN) {
        dh_emit(emitter, DH_OP_LOAD, 4, DH_R10, dh_at(DH_RSP, sizeof(uint32_t)));
    } else {
        dh_emit(emitter, DH_OP_LOAD, 8, DH_R10, dh_in_register(DH_R11));
        DH_EMIT(emitter, 0x49, 0x0F, 0xCA, 0x41, 0x0F, 0xCA); /* bswap r10; bswap r10d: the upper half */
    }
    dh_emit_unary(emitter, DH_OP_NOT, 8, dh_in_register(DH_R10));
    dh_emit(emitter, DH_OP_LOAD, 8, DH_R10, dh_in_segment(DH_GS, dh_at_sum(DH_NO_REGISTER, DH_R10, 3)));
    dh_emit(emitter, DH_OP_LOAD, 4, DH_R11, dh_in_register(DH_R11));
    dh_emit(emitter, DH_OP_LOAD, 4, DH_R10, dh_in_segment(DH_GS, dh_at_sum(DH_R10, DH_R11, 2)));
    if (instruction->flow == DH_FLOW_RETURN)
        dh_emit(emitter, DH_OP_LEA, 8, DH_RSP,
                dh_at(DH_RSP, (int32_t)(sizeof(uint64_t) + instruction->target)));
    else if (instruction->flow == DH_FLOW_INDIRECT_CALL)
        emit_push(emitter, end_of(instruction));
    dh_set_pc(emitter, 0, DH_MARK_PC_IN_TARGET);
    dh_emit(emitter, DH_OP_LEA, 8, DH_R11, dh_at(DH_RIP, 0));
    dh_emit(emitter, DH_OP_LEA, 8, DH_R10, dh_at_sum(DH_R10, DH_R11, 0));
    dh_emit_unary(emitter, DH_OP_JUMP, 4, dh_in_register(DH_R10));
}

static void emit_jump_to(struct dh_emitter *emitter, enum dh_exit_kind kind, uint64_t pc)
{
    dh_set_pc(emitter, pc, 0);
    dh_emit_reload(emitter, emitter->spilled);
    dh_emit_exit(emitter, DH_ALWAYS, kind, pc);
}

/* A PLT entry that is not bound yet leads to "push $index", perhaps after endbr64. */
static bool is_lazy_binding_stub(uint64_t code)
{
    struct dh_instruction first;
    return dh_read_instruction(code, &first) &&
           (first.flow != DH_FLOW_NOTHING || dh_read_instruction(end_of(&first), &first)) &&
           first.bytes[0] == 0x68;
}

/* A call through the GOT or a global pointer nearly always goes where that points now, so it needs no lookup.
 * The comparison overwrites the flags, which no such call passes on. */
static void emit_predicted_branch(struct dh_emitter *emitter, const struct dh_source_block *block,
                                  const struct dh_instruction *instruction)
{
    uint64_t expected;
    if (block->is_mutable || instruction->source.base != DH_RIP || instruction->source.segment ||
        !dh_copy_readable(&expected, instruction->target, sizeof expected) || !dh_code_range_at(expected))
        return;
    dh_emit_reload(emitter, emitter->spilled);
    bool is_near = is_within_reach(emitter, instruction->target);
    if (!is_near && instruction->target > INT32_MAX - sizeof expected) {
        dh_emit_spill(emitter, dh_bit_of(DH_R11));
        dh_emit_constant(emitter, DH_R11, instruction->target);
    }
    struct dh_rm half = is_near ? dh_at(DH_RIP, dh_hot_offset((const uint8_t *)instruction->target))
                        : emitter->spilled ? dh_at(DH_R11, 0)
                                           : dh_at(DH_NO_REGISTER, (int32_t)instruction->target);
    dh_emit_immediate(emitter, DH_OP_CMP_IMMEDIATE, 4, half, (uint32_t)expected);
    uint8_t *if_different = dh_emit_skip(emitter, DH_IF_NOT_ZERO);
    half.displacement += sizeof(uint32_t);
    dh_emit_immediate(emitter, DH_OP_CMP_IMMEDIATE, 4, half, (uint32_t)(expected >> 32));
    dh_end_skip(emitter, if_different);
    dh_emit_reload(emitter, emitter->spilled);
    if_different = dh_emit_skip(emitter, DH_IF_NOT_ZERO);
    if (instruction->flow == DH_FLOW_INDIRECT_CALL)
        emit_push(emitter, end_of(instruction));
    emit_jump_to(emitter, DH_EXIT_BRANCH, expected);
    dh_end_skip(emitter, if_different);
    dh_set_pc(emitter, instruction->address, 0);
    if (is_lazy_binding_stub(expected))
        dh_emit_exit(emitter, DH_ALWAYS, DH_EXIT_STALE, instruction->address);
}

void dh_emit_miss_routine(void)
{
    struct dh_emitter emitter = hot_emitter();
    dh_set_pc(&emitter, 0, DH_MARK_PC_IN_TARGET);
    dh_set_spilled(&emitter, LOOKUP_REGISTERS);
    dh_emit_exit(&emitter, DH_ALWAYS, DH_EXIT_BRANCH, 0);
}

const uint8_t *dh_emit_return_routine(uint64_t pc)
{
    struct dh_emitter emitter = hot_emitter();
    const uint8_t *start = dh_here(&emitter);
    dh_set_pc(&emitter, pc, 0);
    emit_indirect_branch(&emitter, &(struct dh_instruction){.flow = DH_FLOW_RETURN});
    return start;
}

/* A debugger that attaches most likely interrupts a system call, and its breakpoints must work from then on.
 */
static void emit_debugger_test(struct dh_emitter *emitter, uint64_t pc)
{
    enum { INT3 = 0xCC };
    if (dh_translator_settings.watches_code || !dh_translator_settings.client.debugger_hook)
        return;
    dh_emit_spill(emitter, dh_bit_of(DH_RCX));
    dh_emit_constant(emitter, DH_RCX, dh_translator_settings.client.debugger_hook);
    dh_emit(emitter, DH_OP_LOAD_BYTE, 4, DH_RCX, dh_at(DH_RCX, 0));
    dh_emit(emitter, DH_OP_LEA, 4, DH_RCX, dh_at(DH_RCX, -INT3));
    uint8_t *if_attached = dh_emit_skip(emitter, DH_IF_RCX_ZERO);
    uint8_t *if_not = dh_emit_skip(emitter, DH_ALWAYS);
    dh_end_skip(emitter, if_attached);
    dh_emit_exit(emitter, DH_ALWAYS, DH_EXIT_DEBUGGER, pc);
    dh_end_skip(emitter, if_not);
}

/* The kernel overwrites RCX and R11, so they are free. */
static void emit_syscall(struct dh_emitter *emitter, const struct dh_instruction *instruction)
{
    dh_emit(emitter, DH_OP_LOAD_WORD, 4, DH_RCX, dh_in_register(DH_RAX));
    dh_emit_constant(emitter, DH_R11, (uint64_t)dh_intercepted_syscalls);
    dh_emit(emitter, DH_OP_LOAD_BYTE, 4, DH_RCX, dh_at_sum(DH_R11, DH_RCX, 0));
    uint8_t *if_plain = dh_emit_skip(emitter, DH_IF_RCX_ZERO);
    struct dh_exit *exit = dh_emit_exit(emitter, DH_ALWAYS, DH_EXIT_SYSCALL, instruction->address);
    dh_end_skip(emitter, if_plain);
    exit->site = dh_hot_offset(dh_here(emitter));
    dh_emit_bytes(emitter, instruction->bytes, instruction->length);
    dh_set_pc(emitter, end_of(instruction), 0);
    dh_emit_constant(emitter, DH_RCX, end_of(instruction));
    emitter->saved = 0;
    emit_debugger_test(emitter, end_of(instruction));
    emit_jump_to(emitter, DH_EXIT_BRANCH, end_of(instruction));
}

const uint8_t *dh_emit_native_clone(uint64_t pc)
{
    struct dh_emitter emitter = hot_emitter();
    const uint8_t *start = dh_here(&emitter);
    uint64_t next = pc + DH_SYSCALL_LENGTH;
    dh_set_pc(&emitter, pc, 0);
    DH_EMIT(&emitter, 0x0F, 0x05); /* syscall */
    dh_set_pc(&emitter, next, 0);
    dh_emit(&emitter, DH_OP_LOAD, 8, DH_RCX, dh_in_register(DH_RAX));
    uint8_t *if_child = dh_emit_skip(&emitter, DH_IF_RCX_ZERO);
    emit_jump_to(&emitter, DH_EXIT_BRANCH, next);
    dh_end_skip(&emitter, if_child);
    dh_emit_unary(&emitter, DH_OP_JUMP, 4, dh_emit_literal(next));
    dh_publish_marks();
    return start;
}

/* The instruction jumps over a short jump, to an exit. */
static void emit_count_branch(struct dh_emitter *emitter, const uint8_t *bytes, size_t length,
                              uint64_t target, uint64_t next)
{
    dh_emit_bytes(emitter, bytes, length - 1);
    DH_EMIT(emitter, 2);
    dh_set_pc(emitter, next, 0);
    uint8_t *if_not_taken = dh_emit_skip(emitter, DH_ALWAYS);
    emit_jump_to(emitter, DH_EXIT_BRANCH, target);
    dh_end_skip(emitter, if_not_taken);
    dh_set_pc(emitter, next, 0);
}

/* One round of repe or repne, so that each is checked. The caller has left if the count is zero. */
static void emit_compare_round(struct dh_emitter *emitter, const struct dh_instruction *instruction)
{
    enum { REPNE = 0xF2, REPE = 0xF3, LOOPNE = 0xE0, LOOPE = 0xE1, ADDRESS_SIZE = 0x67 };
    uint8_t loop[] = {ADDRESS_SIZE, LOOPE, 0};
    for (size_t i = 0; i < instruction->length; i++) {
        if (instruction->bytes[i] == REPNE || instruction->bytes[i] == REPE)
            loop[1] = instruction->bytes[i] == REPE ? LOOPE : LOOPNE;
        else
            dh_emit_bytes(emitter, &instruction->bytes[i], 1);
    }
    /* The pointers have moved, and the count has not. The signal handler lets this one instruction finish. */
    dh_set_pc(emitter, instruction->address, DH_MARK_MID_ROUND);
    size_t skipped = !memchr(instruction->bytes, ADDRESS_SIZE, instruction->length);
    emit_count_branch(emitter, loop + skipped, sizeof loop - skipped, instruction->address,
                      end_of(instruction));
    emit_jump_to(emitter, DH_EXIT_BRANCH, end_of(instruction));
}

/* The operand gets another base: nothing if the address is low, or else a scratch register. */
static void emit_with_distant_operand(struct dh_emitter *emitter, const struct dh_source_block *block,
                                      size_t index)
{
    enum { REG_FIELD = 0x38, NEEDS_SIB = 4, ONLY_DISPLACEMENT = 0x25, LOW_BASES = 0xCF, REX_B = 1 };
    const struct dh_instruction *instruction = &block->instructions[index];
    size_t modrm = instruction->modrm_offset;
    uint8_t bytes[ZYDIS_MAX_INSTRUCTION_LENGTH];
    memcpy(bytes, instruction->bytes, sizeof bytes);
    bool is_low = instruction->target <= INT32_MAX && !instruction->extends_index &&
                  instruction->length < ZYDIS_MAX_INSTRUCTION_LENGTH;
    if (is_low) {
        bytes[modrm] = (bytes[modrm] & REG_FIELD) | NEEDS_SIB;
        dh_emit_bytes(emitter, bytes, modrm + 1);
        DH_EMIT(emitter, ONLY_DISPLACEMENT);
        dh_emit_bytes(emitter, &instruction->target, sizeof(int32_t));
    } else {
        uint16_t usable = instruction->has_rex        ? LOW_BASES << 8 | LOW_BASES
                          : instruction->extends_base ? LOW_BASES << 8
                                                      : LOW_BASES;
        int base = dh_take_scratch(emitter, block, index, (uint16_t)~usable | instruction->reads);
        dh_emit_constant(emitter, base, instruction->target);
        if (instruction->has_rex)
            bytes[instruction->rex_offset] = (bytes[instruction->rex_offset] & ~REX_B) | (base >= DH_R8);
        bytes[modrm] = (uint8_t)((bytes[modrm] & REG_FIELD) | (base & 7));
        dh_emit_bytes(emitter, bytes, modrm + 1);
    }
    size_t rest = modrm + 1 + sizeof(int32_t);
    dh_emit_bytes(emitter, bytes + rest, instruction->length - rest);
}

static void emit_plain(struct dh_emitter *emitter, const struct dh_source_block *block, size_t index)
{
    const struct dh_instruction *instruction = &block->instructions[index];
    bool is_copied = !instruction->modrm_offset || is_within_reach(emitter, instruction->target);
    if (!is_copied || emitter->spilled & instruction->reads) {
        dh_set_pc(emitter, instruction->address, 0);
        dh_emit_reload(emitter, instruction->reads);
    }
    if (is_copied) {
        dh_set_pc(emitter, instruction->address, DH_MARK_COPIED);
        uint8_t *copy = dh_here(emitter);
        dh_emit_bytes(emitter, instruction->bytes, instruction->length);
        int32_t distance = (int32_t)(instruction->target - (uint64_t)dh_here(emitter));
        if (instruction->modrm_offset)
            memcpy(copy + instruction->modrm_offset + 1, &distance, sizeof distance);
    } else if (instruction->is_lea) {
        dh_emit_constant(emitter, __builtin_ctz(instruction->kills), instruction->target);
    } else {
        emit_with_distant_operand(emitter, block, index);
    }
    if (emitter->spilled & instruction->kills) {
        dh_set_pc(emitter, end_of(instruction), 0);
        dh_set_spilled(emitter, emitter->spilled & ~instruction->kills);
    }
    emitter->saved &= ~instruction->writes;
}

static void emit_branch(struct dh_emitter *emitter, const struct dh_instruction *instruction, bool is_last)
{
    static const enum dh_exit_kind exits[] = {[DH_FLOW_UNKNOWN] = DH_EXIT_UNKNOWN,
                                              [DH_FLOW_TRAP] = DH_EXIT_TRAP,
                                              [DH_FLOW_SEGMENTS] = DH_EXIT_SEGMENTS};
    dh_emit_reload(emitter, emitter->spilled);
    if (instruction->flow == DH_FLOW_BRANCH) {
        dh_emit_exit(emitter, instruction->opcode & 15, DH_EXIT_BRANCH, instruction->target);
    } else if (instruction->flow == DH_FLOW_COUNT_BRANCH) {
        emit_count_branch(emitter, instruction->bytes, instruction->length, instruction->target,
                          end_of(instruction));
        emitter->saved &= ~dh_bit_of(DH_RCX);
    } else if (instruction->flow == DH_FLOW_SYSCALL) {
        emit_syscall(emitter, instruction);
    } else if (instruction->flow == DH_FLOW_REPEATED_COMPARE) {
        emit_compare_round(emitter, instruction);
    } else if (instruction->flow >= DH_FLOW_UNKNOWN) {
        emit_jump_to(emitter, exits[instruction->flow], instruction->address);
    } else {
        if (instruction->flow == DH_FLOW_CALL)
            emit_push(emitter, end_of(instruction));
        if (is_last)
            emit_jump_to(emitter, DH_EXIT_BRANCH, instruction->target);
    }
}

static void emit_instruction(struct dh_emitter *emitter, const struct dh_source_block *block, size_t index,
                             const struct dh_check_plan *plan)
{
    const struct dh_instruction *instruction = &block->instructions[index];
    enum dh_flow flow = instruction->flow;
    if (flow == DH_FLOW_REPEATED_COMPARE) {
        static const uint8_t jecxz[] = {0x67, 0xE3, 0};
        size_t skipped = !memchr(instruction->bytes, jecxz[0], instruction->length);
        dh_set_pc(emitter, instruction->address, 0);
        dh_emit_reload(emitter, emitter->spilled);
        emit_count_branch(emitter, jecxz + skipped, sizeof jecxz - skipped, end_of(instruction),
                          instruction->address);
    }
    dh_emit_checks(emitter, block, index, plan);
    dh_emit_trace_before(emitter, block, index);
    if (flow > DH_FLOW_NOTHING)
        dh_set_pc(emitter, instruction->address, 0);
    if (flow == DH_FLOW_INDIRECT_JUMP || flow == DH_FLOW_INDIRECT_CALL)
        emit_predicted_branch(emitter, block, instruction);
    if (flow == DH_FLOW_NEXT)
        emit_plain(emitter, block, index);
    else if (flow == DH_FLOW_INDIRECT_JUMP || flow == DH_FLOW_INDIRECT_CALL || flow == DH_FLOW_RETURN)
        emit_indirect_branch(emitter, instruction);
    else if (flow != DH_FLOW_NOTHING)
        emit_branch(emitter, instruction, index + 1 == block->count);
    if (flow == DH_FLOW_NEXT)
        dh_emit_trace_after(emitter, block, index);
    if (flow < DH_FLOW_JUMP && index + 1 == block->count)
        emit_jump_to(emitter, DH_EXIT_BRANCH, end_of(instruction));
}

/* Leaves through a stale exit unless the source is still what was decoded. */
static void emit_comparison(struct dh_emitter *emitter, const struct dh_source_block *block)
{
    uint8_t expected[DH_BLOCK_LENGTH_MAX * ZYDIS_MAX_INSTRUCTION_LENGTH];
    size_t size = 0;
    for (size_t i = 0; i < block->count; size += block->instructions[i++].length)
        memcpy(expected + size, block->instructions[i].bytes, block->instructions[i].length);
    uint64_t source = block->instructions[0].address;
    /* What is dead in the old code may be live in the new. */
    dh_emit_save_flags(emitter, DH_STATUS_FLAGS);
    dh_emit_constant(emitter, DH_RAX, source);
    struct dh_exit *exit;
    const uint8_t *stub = dh_emit_stub(emitter, source, &exit);
    exit->kind = DH_EXIT_STALE;
    for (unsigned offset = 0, width; offset < size; offset += width) {
        /* Aligned, since the program may have turned on alignment checks, as Java does for a moment. */
        for (width = sizeof(uint32_t); (source + offset) % width || offset + width > size;)
            width /= 2;
        uint32_t value = 0;
        memcpy(&value, expected + offset, width);
        dh_emit_immediate(emitter, DH_OP_CMP_IMMEDIATE, width, dh_at(DH_RAX, (int32_t)offset), value);
        dh_emit_jump(emitter, DH_IF_NOT_ZERO, stub);
    }
    dh_emit_restore_flags(emitter);
}

static void emit_body(struct dh_emitter *emitter, const struct dh_source_block *block,
                      const struct dh_check_plan *plan)
{
    if (block->is_mutable)
        emit_comparison(emitter, block);
    for (size_t i = 0; i < block->count; i++)
        emit_instruction(emitter, block, i, plan);
}

static bool translate_own_function(struct dh_emitter *emitter, uint64_t address)
{
    if (address == (uint64_t)dh_leave_cache)
        dh_emit_unary(emitter, DH_OP_JUMP, 4, dh_emit_literal((uint64_t)dh_return_true));
    else if (address == (uint64_t)dh_is_translated)
        emit_jump_to(emitter, DH_EXIT_BRANCH, (uint64_t)dh_return_true);
    return address == (uint64_t)dh_leave_cache || address == (uint64_t)dh_is_translated;
}

struct dh_code_block *dh_translate(uint64_t address)
{
    static struct dh_source_block block;
    static struct dh_check_plan plan;
    if (!dh_read_block(address, DH_BLOCK_LENGTH_MAX, &block))
        return NULL;
    dh_plan_quick_checks(&block, &plan);
    struct dh_emitter emitter = hot_emitter();
    dh_emit_bytes(&emitter, &(uint32_t){dh_block_count()}, sizeof(uint32_t));
    const uint8_t *indirect_entry = dh_here(&emitter);
    dh_set_pc(&emitter, address, 0);
    dh_set_spilled(&emitter, LOOKUP_REGISTERS);
    dh_emit_reload(&emitter, LOOKUP_REGISTERS);
    emitter.saved = 0;
    const uint8_t *entry = dh_here(&emitter);
    if (!translate_own_function(&emitter, address))
        emit_body(&emitter, &block, &plan);
    return dh_add_block(address, entry, indirect_entry);
}

struct dh_code_block *dh_translate_carefully(uint64_t address, size_t count)
{
    static struct dh_source_block block;
    if (!dh_read_block(address, count, &block))
        return NULL;
    struct dh_emitter emitter = hot_emitter();
    const uint8_t *entry = dh_here(&emitter);
    dh_set_pc(&emitter, address, 0);
    emit_body(&emitter, &block, NULL);
    return dh_add_block(address, entry, NULL);
}
