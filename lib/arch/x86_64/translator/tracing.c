#include "tracing.h"

enum { TABLE_SIZE = 1 << 16, GRANULE_SHIFT = 4, OPERAND_SIZE_MAX = 64 };
_Static_assert(1 << GRANULE_SHIFT == DH_TRACE_GRANULE, "the shift below");

/* The index is the top half of a 32-bit product. A factor just above 2^16 keeps a block's entries together,
 * and separates blocks that are a power of two apart. */
enum { HASH_FACTOR = 0x10301, INDEX_SHIFT = 16 };

/* An entry is the number of its granule, or 0 if it is free. The first would then match every null pointer,
 * so it has another value for that. */
enum { FIRST_ENTRY_FREE = 1 };
static uint64_t tables[DH_TRACE_TABLE_COUNT][TABLE_SIZE];
static dh_trace_listener listener;

void dh_tracing_init(dh_trace_listener new_listener)
{
    for (size_t i = 0; i < DH_TRACE_TABLE_COUNT; i++)
        __atomic_compare_exchange_n(&tables[i][0], &(uint64_t){0}, FIRST_ENTRY_FREE, false, __ATOMIC_RELAXED,
                                    __ATOMIC_RELAXED);
    listener = new_listener;
}

static uint64_t *entry_for(enum dh_trace_table table, uint64_t granule)
{
    return &tables[table][(uint32_t)granule * HASH_FACTOR >> INDEX_SHIFT];
}

bool dh_trace_add(enum dh_trace_table table, uint64_t address)
{
    uint64_t granule = address >> GRANULE_SHIFT;
    uint64_t *entry = entry_for(table, granule);
    if (*entry <= FIRST_ENTRY_FREE)
        *entry = granule;
    return *entry == granule;
}

void dh_trace_remove(enum dh_trace_table table, uint64_t address)
{
    uint64_t granule = address >> GRANULE_SHIFT;
    uint64_t *entry = entry_for(table, granule);
    if (*entry == granule)
        *entry = entry == tables[table] ? FIRST_ENTRY_FREE : 0;
}

void dh_trace_returns_from(uint64_t slot)
{
    dh_translator_thread.lowest_traced_return = slot;
}

void dh_trace_all_writes(bool is_on)
{
    dh_translator_thread.traces_all_writes = is_on;
}

/* Whether any path from there reads RAX before it calls, returns or overwrites that. */
bool dh_uses_result(uint64_t return_address)
{
    enum { LOOKAHEAD_MAX = 64 };
    uint64_t pending[LOOKAHEAD_MAX + 2] = {return_address};
    size_t end = 1;
    struct dh_instruction next = {0};
    dh_translator_lock();
    for (size_t i = 0; i < end && end <= LOOKAHEAD_MAX && !(next.reads & dh_bit_of(DH_RAX)); i++) {
        if (!dh_read_instruction(pending[i], &next) || next.kills & dh_bit_of(DH_RAX))
            continue;
        if (next.flow < DH_FLOW_JUMP)
            pending[end++] = next.address + next.length;
        if (next.flow == DH_FLOW_BRANCH || next.flow == DH_FLOW_JUMP)
            pending[end++] = next.target;
    }
    dh_translator_unlock();
    return next.reads & dh_bit_of(DH_RAX);
}

/* Loads RAX with an operand's address, or with the word at `offset` from it. */
static void emit_operand(struct dh_emitter *emitter, const struct dh_instruction *instruction,
                         struct dh_rm at, enum dh_opcode opcode, int32_t offset)
{
    if (at.base == DH_RIP) {
        dh_emit_constant(emitter, DH_RAX, instruction->target);
        at = dh_in_segment(at.segment, dh_at(DH_RAX, 0));
    } else {
        dh_emit_peek(emitter, dh_registers_of(at));
    }
    at.displacement += offset;
    dh_emit(emitter, opcode, 8, DH_RAX, at);
}

/* Looks RAX up in the first `count` tables. */
static void emit_match(struct dh_emitter *emitter, size_t count, const uint8_t *stub)
{
    static struct dh_rm first_entry;
    if (!first_entry.base)
        first_entry = dh_emit_literal((uint64_t)tables / sizeof **tables);
    dh_emit_immediate(emitter, DH_OP_SHR_IMMEDIATE, 8, dh_in_register(DH_RAX), GRANULE_SHIFT);
    dh_emit(emitter, DH_OP_MULTIPLY, 4, DH_RCX, dh_in_register(DH_RAX));
    dh_emit_bytes(emitter, &(uint32_t){HASH_FACTOR}, sizeof(uint32_t));
    dh_emit_immediate(emitter, DH_OP_SHR_IMMEDIATE, 4, dh_in_register(DH_RCX), INDEX_SHIFT);
    dh_emit(emitter, DH_OP_ADD, 8, DH_RCX, first_entry);
    struct dh_rm entry = dh_at_sum(DH_NO_REGISTER, DH_RCX, 3);
    for (size_t i = 0; i < count; i++, entry.displacement += sizeof *tables) {
        dh_emit(emitter, DH_OP_CMP, 8, DH_RAX, entry);
        dh_emit_jump(emitter, DH_IF_ZERO, stub);
    }
}

/* Looks up the operand's address, and each word in it. The words of a masked operand may be inaccessible. */
static void emit_operand_matches(struct dh_emitter *emitter, const struct dh_instruction *instruction,
                                 const struct dh_memory_operand *operand, size_t table_count,
                                 const uint8_t *stub)
{
    emit_operand(emitter, instruction, operand->at, DH_OP_LEA, 0);
    emit_match(emitter, instruction->mask.reg && operand->is_write ? DH_TRACE_TABLE_COUNT : 1, stub);
    for (int32_t offset = 0; !instruction->mask.reg && offset + 8 <= operand->size; offset += 8) {
        emit_operand(emitter, instruction, operand->at, DH_OP_LOAD, offset);
        emit_match(emitter, table_count, stub);
    }
}

/* Frees RAX, RCX and the flags, and returns the stub to which a match jumps. */
static const uint8_t *begin_tests(struct dh_emitter *emitter, uint64_t pc, unsigned live_flags,
                                  struct dh_exit **exit)
{
    dh_set_pc(emitter, pc, 0);
    dh_emit_spill(emitter, dh_bit_of(DH_RAX) | dh_bit_of(DH_RCX));
    dh_emit_save_flags(emitter, live_flags);
    return dh_emit_stub(emitter, pc, exit);
}

static void end_tests(struct dh_emitter *emitter, struct dh_exit *exit, enum dh_exit_kind kind)
{
    dh_emit_restore_flags(emitter);
    dh_emit_reload(emitter, emitter->spilled);
    exit->kind = kind;
    exit->site = dh_hot_offset(dh_here(emitter));
}

/* GCC restores a single callee-saved register with `mov -8(%rbp), %rbx`. Like a `pop`, that is no use of the
 * value. */
static bool restores_register(const struct dh_instruction *instruction)
{
    return memcmp(instruction->bytes, "\x48\x8B\x5D\xF8", 4) == 0;
}

static bool has_traced_operand(const struct dh_instruction *instruction)
{
    return instruction->has_memory && !restores_register(instruction) &&
           instruction->memory.size <= OPERAND_SIZE_MAX;
}

void dh_emit_trace_before(struct dh_emitter *emitter, const struct dh_source_block *block, size_t index)
{
    const struct dh_instruction *instruction = &block->instructions[index];
    if (!block->is_traced || (!has_traced_operand(instruction) && instruction->flow != DH_FLOW_RETURN))
        return;
    struct dh_exit *exit;
    const uint8_t *stub = begin_tests(emitter, instruction->address, block->live_flags[index], &exit);
    if (instruction->flow == DH_FLOW_RETURN) {
        dh_emit(emitter, DH_OP_CMP, 8, DH_RSP, DH_THREAD_FIELD(lowest_traced_return));
        dh_emit_jump(emitter, DH_IF_NOT_BELOW, stub);
    } else if (instruction->is_string && instruction->flow == DH_FLOW_NEXT) {
        dh_emit_jump(emitter, DH_ALWAYS, stub);
    } else {
        emit_operand_matches(emitter, instruction, &instruction->memory, 1, stub);
    }
    end_tests(emitter, exit, DH_EXIT_TRACE_BEFORE);
}

void dh_emit_trace_after(struct dh_emitter *emitter, const struct dh_source_block *block, size_t index)
{
    const struct dh_instruction *instruction = &block->instructions[index];
    if (!block->is_traced || !has_traced_operand(instruction) || !instruction->memory.is_write ||
        instruction->writes & dh_registers_of(instruction->memory.at))
        return;
    struct dh_exit *exit;
    const uint8_t *stub =
        begin_tests(emitter, instruction->address + instruction->length,
                    index + 1 < block->count ? block->live_flags[index + 1] : DH_STATUS_FLAGS, &exit);
    dh_emit_immediate(emitter, DH_OP_CMP_IMMEDIATE, 1, DH_THREAD_FIELD(traces_all_writes), 0);
    dh_emit_jump(emitter, DH_IF_NOT_ZERO, stub);
    emit_operand_matches(emitter, instruction, &instruction->memory, DH_TRACE_STORES + 1, stub);
    end_tests(emitter, exit, DH_EXIT_TRACE_AFTER);
    exit->count = instruction->length;
}

void dh_call_listener(const struct dh_exit *exit, ucontext_t *context, const struct dh_machine_state *state)
{
    bool is_after = exit->kind == DH_EXIT_TRACE_AFTER;
    struct dh_instruction instruction;
    struct dh_memory_access accesses[DH_ACCESSES_MAX];
    DH_CONTEXT_PC(context) -= is_after ? exit->count : 0;
    dh_translator_lock();
    bool is_known = dh_read_instruction((uint64_t)DH_CONTEXT_PC(context), &instruction);
    dh_translator_unlock();
    if (!is_known)
        return;
    if (instruction.flow == DH_FLOW_RETURN) {
        listener(DH_BEFORE_RETURN, context, NULL, 0);
        return;
    }
    if (!instruction.is_string) {
        instruction.operands[0] = instruction.memory;
        instruction.operand_count = 1;
    }
    listener(is_after ? DH_AFTER_WRITE : DH_BEFORE_ACCESS, context, accesses,
             dh_find_accesses(&instruction, state, accesses));
}
