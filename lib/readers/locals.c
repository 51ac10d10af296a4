#include "readers/locals.h"

#include "base/basics.h"
#include "base/strings.h"
#include "format/layout.h"
#include "inspect/frames.h"
#include "readers/dies.h"
#include "readers/symbols.h"

#include <dwarf.h>

enum { FRAMES_MAX = 100000 };

struct dh_stacks {
    struct dh_target *target;
    dh_mappings mappings;
    dh_threads threads;
    const struct dh_thread_regs *unwound;
    DH_ARRAY(struct dh_stack_frame) frames; /* thread by thread, innermost first */
    dh_locals locals;
    dh_pairs by_address; /* a local's address and index */
};

static pid_t next_thread(Dwfl *session, void *context, void **thread_context)
{
    (void)session;
    bool is_first = !*thread_context;
    *thread_context = context;
    return is_first;
}

static bool read_word(Dwfl *session, Dwarf_Addr address, Dwarf_Word *word, void *stacks)
{
    (void)session;
    return dh_read(&((struct dh_stacks *)stacks)->target->reader, address, word, sizeof *word);
}

static bool set_registers(Dwfl_Thread *thread, void *stacks)
{
    return dwfl_thread_state_registers(thread, 0, DH_REGISTER_COUNT,
                                       ((struct dh_stacks *)stacks)->unwound->registers);
}

static int add_frame(Dwfl_Frame *state, void *context)
{
    struct dh_stacks *stacks = context;
    struct dh_stack_frame frame = {.thread = stacks->unwound->id};
    bool is_exact = false;
    if (dwfl_frame_reg(state, DH_REGISTER_SP, &frame.sp) != 0 || !dwfl_frame_pc(state, &frame.pc, &is_exact))
        return DWARF_CB_ABORT;
    dwfl_frame_reg(state, DH_REGISTER_FP, &frame.fp);
    frame.pc -= !is_exact;
    struct dh_stack_frame *added = &DH_PUSH(stacks->target->arena, &stacks->frames);
    if (added > stacks->frames.items && added[-1].thread == frame.thread) {
        added[-1].cfa = frame.sp;
        frame.index = added[-1].index + 1;
    }
    *added = frame;
    return frame.index < FRAMES_MAX ? DWARF_CB_OK : DWARF_CB_ABORT;
}

static void unwind(struct dh_stacks *stacks)
{
    static const Dwfl_Thread_Callbacks callbacks = {
        .next_thread = next_thread, .memory_read = read_word, .set_initial_registers = set_registers};
    dh_pairs modules = {0};
    DH_EACH(mapping, &stacks->mappings) {
        const struct dh_file *file = *mapping->path == '/' && !mapping->offset
                                         ? dh_file_of_mapping(stacks->target, &stacks->mappings, mapping)
                                         : NULL;
        if (file && file->elf)
            DH_PUSH(stacks->target->arena, &modules) =
                (struct dh_pair){mapping->start, (uintptr_t)file->path};
    }
    Dwfl *session = dwfl_begin(&dh_dwfl_callbacks);
    if (!session)
        return;
    DH_EACH(module, &modules)
        dwfl_report_elf(session, (const char *)module->value, (const char *)module->value, -1, module->key,
                        false);
    if (dwfl_report_end(session, NULL, NULL) == 0 && dwfl_attach_state(session, NULL, 1, &callbacks, stacks))
        DH_EACH(thread, &stacks->threads) {
            stacks->unwound = thread;
            dwfl_getthread_frames(session, 1, add_frame, stacks);
        }
    dwfl_end(session);
}

/* One function of a stack frame, which may be an inlined one. */
struct scope {
    struct dh_stacks *stacks;
    struct dh_dwarf_index *dwarf_index;
    const struct dh_stack_frame *stack_frame;
    const struct dh_frame *function;
    Dwarf_Addr pc;
    uint64_t frame_base;
};

/* Evaluates a location that is an offset from the frame base, or from a register that is known. 0 for any
 * other. */
static uint64_t evaluate(const struct scope *scope, Dwarf_Die *die, unsigned name)
{
    Dwarf_Attribute attribute;
    Dwarf_Op *operation = NULL;
    size_t count = 0;
    if (dwarf_getlocation_addr(dwarf_attr(die, name, &attribute), scope->pc, &operation, &count, 1) != 1 ||
        count != 1)
        return 0;
    bool is_base = name == DW_AT_frame_base;
    bool is_register = is_base && operation->atom < DW_OP_breg0;
    int index = operation->atom - (is_register ? DW_OP_reg0 : DW_OP_breg0);
    uint64_t start = operation->atom == DW_OP_fbreg ? scope->frame_base
                     : index == DH_REGISTER_FP      ? scope->stack_frame->fp
                     : index == DH_REGISTER_SP      ? scope->stack_frame->sp
                                                    : 0;
    if (is_base && operation->atom == DW_OP_call_frame_cfa)
        return scope->stack_frame->cfa;
    return start ? start + (is_register ? 0 : operation->number) : 0;
}

static void add_variable(const struct scope *scope, Dwarf_Die *die)
{
    struct dh_local local = {dh_die_string(die, DW_AT_name), evaluate(scope, die, DW_AT_location), NULL,
                             scope->stack_frame, scope->function};
    int line = 0;
    /* Before its declaration, a variable holds stale bytes. */
    if (!local.name || !local.address || dh_starts_with(local.name, "__") ||
        (dwarf_tag(die) == DW_TAG_variable && dwarf_decl_line(die, &line) == 0 &&
         line > scope->function->line))
        return;
    local.type_info = dh_type_of(scope->dwarf_index, die);
    if (!local.type_info || !local.type_info->size ||
        !dh_mapping_at(&scope->stacks->mappings, local.address + local.type_info->size - 1))
        return;
    struct dh_stacks *stacks = scope->stacks;
    DH_PUSH(stacks->target->arena, &stacks->by_address) =
        (struct dh_pair){local.address, stacks->locals.count};
    DH_PUSH(stacks->target->arena, &stacks->locals) = local;
}

/* NOLINTNEXTLINE(misc-no-recursion): DH_NESTING_MAX bounds it */
static void add_variables(const struct scope *scope, Dwarf_Die *parent, int depth)
{
    Dwarf_Die die;
    DH_EACH_CHILD(die, parent) {
        int tag = dwarf_tag(&die);
        if (tag == DW_TAG_variable || tag == DW_TAG_formal_parameter)
            add_variable(scope, &die);
        else if (tag == DW_TAG_lexical_block && depth < DH_NESTING_MAX && dh_die_contains(&die, scope->pc))
            add_variables(scope, &die, depth + 1);
    }
}

/* Returns whether the frame is in a module of the user's. */
static bool add_locals(struct dh_stacks *stacks, const struct dh_stack_frame *stack_frame, uint64_t runtime)
{
    struct dh_arena *arena = stacks->target->arena;
    const char *path = NULL;
    uint64_t offset = 0;
    struct dh_file *file = dh_file_at(stacks->target, &stacks->mappings, stack_frame->pc, &offset, &path);
    if (!file || dh_module_kind_of(path) != DH_MODULE_USER || stack_frame->pc - offset == runtime)
        return false;
    struct dh_scopes scopes;
    dh_find_scopes(file, offset, &scopes);
    const dh_frames *functions = dh_frames_at(arena, file, offset);
    struct scope scope = {stacks, dh_dwarf_index_of(arena, file), stack_frame, .pc = scopes.address};
    scope.frame_base = scopes.count ? evaluate(&scope, &scopes.dies[0], DW_AT_frame_base) : 0;
    for (size_t i = 0; i < dh_min(scopes.count, functions->count); i++) {
        scope.function = &functions->items[functions->count - 1 - i];
        if (!dh_is_library_frame(scope.function))
            add_variables(&scope, &scopes.dies[i], 0);
    }
    return true;
}

static struct dh_stacks *stacks_of(struct dh_target *target)
{
    struct dh_reader *reader = &target->reader;
    uint64_t runtime = 0;
    if (target->stacks)
        return target->stacks;
    struct dh_stacks *stacks = target->stacks = DH_ARENA_NEW(target->arena, struct dh_stacks);
    stacks->target = target;
    if (!reader->list_threads)
        return stacks;
    reader->list_threads(reader, target->arena, &stacks->threads);
    reader->list_mappings(reader, target->arena, &stacks->mappings);
    dh_read(reader, reader->descriptor + offsetof(struct dh_descriptor, image_start), &runtime,
            sizeof runtime);
    unwind(stacks);
    DH_EACH(outermost, &stacks->frames)
        for (int i = 0, added = 0; !outermost->cfa && i <= outermost->index && added < DH_LOCAL_FRAMES_MAX;
             i++)
            added += add_locals(stacks, outermost - i, runtime);
    dh_sort_pairs(target->arena, &stacks->by_address);
    return stacks;
}

const dh_locals *dh_locals_of(struct dh_target *target)
{
    return &stacks_of(target)->locals;
}

const struct dh_local *dh_local_at(struct dh_target *target, uint64_t address)
{
    const struct dh_stacks *stacks = stacks_of(target);
    size_t low = 0;
    for (size_t high = stacks->by_address.count; low < high;) {
        size_t middle = (low + high) / 2;
        if (stacks->by_address.items[middle].key <= address)
            low = middle + 1;
        else
            high = middle;
    }
    const struct dh_local *local =
        low ? &stacks->locals.items[stacks->by_address.items[low - 1].value] : NULL;
    return local && address - local->address < local->type_info->size ? local : NULL;
}

/* The innermost frame also owns the red zone below its stack pointer. */
const struct dh_stack_frame *dh_stack_frame_at(struct dh_target *target, uint64_t thread, uint64_t address)
{
    DH_EACH(frame, &stacks_of(target)->frames)
        if (frame->thread == thread && (!frame->index || frame->sp <= address) &&
            (!frame->cfa || address < frame->cfa))
            return frame;
    return NULL;
}
