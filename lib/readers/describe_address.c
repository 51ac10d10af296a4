#include "readers/describe_address.h"

#include "base/strings.h"
#include "readers/demangle.h"
#include "readers/locals.h"
#include "readers/symbols.h"

#include <gelf.h>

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
    const struct dh_mapping *program = dh_program_mapping(mappings);
    const struct dh_file *file = program ? dh_file_of_mapping(target, mappings, program) : NULL;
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

static void name_frame(struct dh_target *target, const struct dh_roots *roots,
                       const struct dh_reference *reference, struct dh_ptr_location *location)
{
    const struct dh_local *local = dh_local_at(target, reference->address);
    const struct dh_stack_frame *frame =
        local ? local->stack_frame
              : dh_stack_frame_at(target, reference->root->thread->id, reference->address);
    uint64_t offset = 0;
    struct dh_file *file =
        frame ? dh_file_at(target, &roots->mappings, frame->pc, &offset, &location->path) : NULL;
    location->kind = DH_IN_STACK;
    location->thread = frame ? frame->thread : reference->root->thread->id;
    location->frame_index = frame ? frame->index : -1;
    if (file)
        location->frame = local ? *local->function : dh_frames_at(target->arena, file, offset)->items[0];
    location->frame.location.address = frame ? frame->pc : 0;
    if (local) {
        location->name = local->name;
        location->offset = reference->address - local->address;
        location->size = local->type_info->size;
    }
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
    } else if (reference->root->kind == DH_ROOT_STACK || dh_local_at(target, reference->address)) {
        name_frame(target, roots, reference, &location); /* the thread may be on its signal stack */
    } else if (reference->root->kind == DH_ROOT_MAPPING) {
        name_data(target, &roots->mappings, reference->address, &location);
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
