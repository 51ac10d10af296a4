#include "readers/thread_frames.h"

#include "base/basics.h"

#include <string.h>

enum { FRAMES_MAX = 100000 };

const struct dh_mapping *dh_program_mapping(const dh_mappings *mappings)
{
    DH_EACH(mapping, mappings)
        if (*mapping->path == '/')
            return mapping;
    return NULL;
}

struct dh_file *dh_file_of_mapping(struct dh_target *target, const dh_mappings *mappings,
                                   const struct dh_mapping *first)
{
    char page[DH_PAGE];
    if (!dh_read(&target->reader, first->start, page, sizeof page) || memcmp(page, ELFMAG, SELFMAG) != 0)
        return NULL;
    return dh_file_find(target, (struct dh_file_identity){.path = first->path,
                                                          .is_program = first == dh_program_mapping(mappings),
                                                          .first_page = page});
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

int dh_frame_at(struct dh_target *target, const dh_mappings *mappings, const struct dh_thread_regs *thread,
                uint64_t address, uint64_t *pc)
{
    static const Dwfl_Thread_Callbacks callbacks = {
        .next_thread = next_thread, .memory_read = read_word, .set_initial_registers = set_registers};
    DH_ARRAY(struct dh_pair) modules = {0};
    DH_EACH(mapping, mappings) {
        const struct dh_file *file =
            *mapping->path == '/' && !mapping->offset ? dh_file_of_mapping(target, mappings, mapping) : NULL;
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
