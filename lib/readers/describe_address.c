#include "readers/describe_address.h"

#include "base/strings.h"
#include "readers/demangle.h"
#include "readers/symbols.h"

#include <gelf.h>

enum { FRAMES_MAX = 100000 };

/* The first mapping of the program, which lies below its libraries; NULL if there is none. */
static const struct dh_mapping *program_mapping(const dh_mappings *mappings)
{
    DH_EACH(mapping, mappings)
        if (*mapping->path == '/')
            return mapping;
    return NULL;
}

/* The file of a module's first mapping; NULL if that is no ELF file. */
static struct dh_file *file_of_mapping(struct dh_target *target, const dh_mappings *mappings,
                                       const struct dh_mapping *first)
{
    char page[DH_PAGE];
    if (!dh_read(&target->reader, first->start, page, sizeof page) || memcmp(page, ELFMAG, SELFMAG) != 0)
        return NULL;
    return dh_file_find(target, (struct dh_file_identity){.path = first->path,
                                                          .is_program = first == program_mapping(mappings),
                                                          .first_page = page});
}

/* A module's .bss is an anonymous mapping, so the module is the last one that starts below the address. */
struct dh_file *dh_file_at(struct dh_target *target, const dh_mappings *mappings, uint64_t address,
                           uint64_t *offset, const char **path)
{
    const struct dh_mapping *first = NULL;
    DH_EACH(mapping, mappings)
        if (mapping->start <= address && *mapping->path == '/' &&
            (!mapping->offset && (!first || strcmp(first->path, mapping->path) != 0)))
            first = mapping;
    struct dh_file *file = first ? file_of_mapping(target, mappings, first) : NULL;
    Dwarf_Addr start = 0;
    Dwarf_Addr end = 0;
    if (!file || !file->elf)
        return NULL;
    dwfl_module_info(file->module, NULL, &start, &end, NULL, NULL, NULL, NULL);
    *offset = address - first->start + start;
    *path = first->path;
    return *offset < end ? file : NULL;
}

static void name_data(struct dh_target *target, const dh_mappings *mappings, uint64_t address,
                      struct dh_ptr_location *location)
{
    struct dh_file *file = dh_file_at(target, mappings, address, &location->offset, &location->path);
    const struct dh_mapping *mapping = dh_mapping_at(mappings, address);
    uint64_t in_symbol = 0;
    const char *symbol = file ? dh_symbol_at(file, location->offset, &in_symbol) : NULL;
    location->kind = file ? DH_IN_GLOBAL : DH_IN_MAPPING;
    if (symbol) {
        location->name = dh_demangle(target->arena, symbol, false);
        GElf_Sym entry = {0};
        dwfl_module_addrinfo(file->module, location->offset, &in_symbol, &entry, NULL, NULL, NULL);
        location->size = entry.st_size;
        location->offset = in_symbol;
    } else if (!file) {
        location->offset = mapping ? address - mapping->start : 0;
        location->path = mapping && *mapping->path ? mapping->path : NULL;
    }
}

static uint64_t thread_local_size(Elf *elf)
{
    GElf_Phdr segment;
    for (int i = 0; gelf_getphdr(elf, i, &segment); i++)
        if (segment.p_type == PT_TLS)
            return dh_round_up(segment.p_memsz, dh_max(segment.p_align, 1));
    return 0;
}

static void name_thread_local(struct dh_target *target, const dh_mappings *mappings,
                              uint64_t from_thread_pointer, struct dh_ptr_location *location)
{
    const struct dh_mapping *program = program_mapping(mappings);
    const struct dh_file *file = program ? file_of_mapping(target, mappings, program) : NULL;
    if (!file || !file->elf)
        return;
    uint64_t offset = DH_TLS_OFFSET(from_thread_pointer, thread_local_size(file->elf));
    for (int i = dwfl_module_getsymtab(file->module) - 1; i > 0; i--) {
        GElf_Sym symbol;
        GElf_Addr address;
        const char *name = dwfl_module_getsym_info(file->module, i, &symbol, &address, NULL, NULL, NULL);
        if (name && GELF_ST_TYPE(symbol.st_info) == STT_TLS && offset - symbol.st_value < symbol.st_size) {
            location->name = dh_demangle(target->arena, name, false);
            location->offset = offset - symbol.st_value;
        }
    }
}

struct unwinding {
    struct dh_reader *reader;
    const struct dh_thread_regs *thread;
    uint64_t address;
    int index;
    uint64_t pc;
};

static pid_t next_thread(Dwfl *session, void *context, void **thread_context)
{
    (void)session;
    bool is_first = !*thread_context;
    *thread_context = context;
    return is_first;
}

static bool read_word(Dwfl *session, Dwarf_Addr address, Dwarf_Word *word, void *context)
{
    (void)session;
    return dh_read(((struct unwinding *)context)->reader, address, word, sizeof *word);
}

static bool set_registers(Dwfl_Thread *thread, void *context)
{
    return dwfl_thread_state_registers(thread, 0, DH_REGISTER_COUNT,
                                       ((struct unwinding *)context)->thread->registers);
}

/* The address is in the outermost frame whose stack pointer is not above it. The innermost frame also owns
 * the red zone below its stack pointer. */
static int visit_frame(Dwfl_Frame *frame, void *context)
{
    struct unwinding *unwinding = context;
    Dwarf_Word sp = 0;
    Dwarf_Addr pc = 0;
    bool is_exact = false;
    if (dwfl_frame_reg(frame, DH_REGISTER_SP, &sp) != 0 || !dwfl_frame_pc(frame, &pc, &is_exact) ||
        (sp > unwinding->address && unwinding->index >= 0))
        return DWARF_CB_ABORT;
    unwinding->pc = pc - !is_exact;
    return ++unwinding->index < FRAMES_MAX ? DWARF_CB_OK : DWARF_CB_ABORT;
}

/* The index of the stack frame that contains `address`, or -1. *pc becomes that frame's program counter. */
static int frame_at(struct dh_target *target, const dh_mappings *mappings,
                    const struct dh_thread_regs *thread, uint64_t address, uint64_t *pc)
{
    static const Dwfl_Thread_Callbacks callbacks = {
        .next_thread = next_thread, .memory_read = read_word, .set_initial_registers = set_registers};
    DH_ARRAY(struct dh_pair) modules = {0};
    DH_EACH(mapping, mappings) {
        const struct dh_file *file =
            *mapping->path == '/' && !mapping->offset ? file_of_mapping(target, mappings, mapping) : NULL;
        if (file && file->elf)
            DH_PUSH(target->arena, &modules) = (struct dh_pair){mapping->start, (uintptr_t)file->path};
    }
    struct unwinding unwinding = {&target->reader, thread, address, -1, 0};
    Dwfl *session = dwfl_begin(&dh_dwfl_callbacks);
    if (!session)
        return -1;
    DH_EACH(module, &modules)
        dwfl_report_elf(session, (const char *)module->value, (const char *)module->value, -1, module->key,
                        false);
    if (dwfl_report_end(session, NULL, NULL) == 0 &&
        dwfl_attach_state(session, NULL, 1, &callbacks, &unwinding))
        dwfl_getthread_frames(session, 1, visit_frame, &unwinding);
    dwfl_end(session);
    *pc = unwinding.pc;
    return unwinding.index;
}

static void name_frame(struct dh_target *target, const struct dh_roots *roots,
                       const struct dh_reference *reference, struct dh_ptr_location *location)
{
    uint64_t pc = 0;
    uint64_t offset = 0;
    location->frame_index =
        frame_at(target, &roots->mappings, reference->root->thread, reference->address, &pc);
    struct dh_file *file = location->frame_index >= 0
                               ? dh_file_at(target, &roots->mappings, pc, &offset, &location->path)
                               : NULL;
    if (file)
        location->frame = dh_frames_at(target->arena, file, offset)->items[0];
    location->frame.location.address = pc;
}

struct dh_ptr_location dh_locate_pointer(struct dh_target *target, struct dh_heap *heap,
                                         const struct dh_roots *roots, const struct dh_reference *reference)
{
    struct dh_ptr_location location = {.frame_index = -1};
    if (reference->thread) {
        location.kind = DH_IN_REGISTER;
        location.name = dh_register_name((int)reference->address);
        location.thread = reference->thread->id;
    } else if (!reference->root) {
        location.kind = DH_IN_BLOCK;
        dh_heap_find(heap, reference->address, &location.block);
        location.offset = reference->address - location.block.extent.data;
    } else if (reference->root->kind == DH_ROOT_MAPPING) {
        name_data(target, &roots->mappings, reference->address, &location);
    } else if (reference->root->kind == DH_ROOT_STACK) {
        location.kind = DH_IN_STACK;
        location.thread = reference->root->thread->id;
        name_frame(target, roots, reference, &location);
    } else {
        location.kind = DH_IN_THREAD_LOCAL;
        location.thread = reference->root->thread->id;
        name_thread_local(target, &roots->mappings, reference->address - reference->root->thread->pointer,
                          &location);
    }
    return location;
}

/* For a stripped program: the word before a vtable's functions points to a type_info, whose second word is
 * the name. */
static const char *class_by_type_info(struct dh_target *target, uint64_t vtable)
{
    uint64_t words[2];
    uint64_t name = 0;
    if (!dh_read(&target->reader, vtable - sizeof words, words, sizeof words) || words[0] ||
        !dh_read(&target->reader, words[1] + sizeof name, &name, sizeof name))
        return NULL;
    const char *mangled = dh_read_string(&target->reader, target->arena, name);
    if (!mangled || !*mangled || !strchr("*NZS123456789", *mangled))
        return NULL;
    mangled += *mangled == '*';
    const char *readable = dh_demangle(target->arena, mangled, true);
    return readable == mangled ? NULL : readable;
}

const char *dh_class_with_vtable(struct dh_target *target, const dh_mappings *mappings, uint64_t vtable)
{
    uint64_t offset = 0;
    const char *path = NULL;
    const struct dh_mapping *mapping = dh_mapping_at(mappings, vtable);
    const struct dh_file *file =
        mapping && *mapping->path == '/' ? dh_file_at(target, mappings, vtable, &offset, &path) : NULL;
    const char *symbol = file ? dh_symbol_at(file, offset, &offset) : NULL;
    if (symbol)
        return dh_starts_with(symbol, "_ZTV") ? dh_demangle(target->arena, symbol + strlen("_ZTV"), true)
                                              : NULL;
    return file ? class_by_type_info(target, vtable) : NULL;
}
