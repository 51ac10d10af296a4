#include "readers/describe_address.h"

#include "base/strings.h"
#include "readers/demangle.h"
#include "readers/symbols.h"
#include "readers/thread_frames.h"

#include <gelf.h>

/* A module's .bss is an anonymous mapping, so the module is the last one that starts below the address. */
struct dh_file *dh_file_at(struct dh_target *source, const dh_mappings *mappings, uint64_t address,
                           uint64_t *offset, const char **path)
{
    const struct dh_mapping *first = NULL;
    DH_EACH(mapping, mappings)
        if (mapping->start <= address && *mapping->path == '/' &&
            (!mapping->offset && (!first || strcmp(first->path, mapping->path) != 0)))
            first = mapping;
    struct dh_file *file = first ? dh_file_of_mapping(source, mappings, first) : NULL;
    Dwarf_Addr start = 0;
    Dwarf_Addr end = 0;
    if (!file || !file->elf)
        return NULL;
    dwfl_module_info(file->module, NULL, &start, &end, NULL, NULL, NULL, NULL);
    *offset = address - first->start + start;
    *path = first->path;
    return *offset < end ? file : NULL;
}

static void name_data(struct dh_target *source, const dh_mappings *mappings, uint64_t address,
                      struct dh_ptr_location *place)
{
    struct dh_file *file = dh_file_at(source, mappings, address, &place->offset, &place->path);
    const struct dh_mapping *mapping = dh_mapping_at(mappings, address);
    uint64_t in_symbol = 0;
    const char *symbol = file ? dh_symbol_at(file, place->offset, &in_symbol) : NULL;
    place->kind = file ? DH_IN_GLOBAL : DH_IN_MAPPING;
    if (symbol) {
        place->name = dh_demangle(source->arena, symbol, false);
        GElf_Sym entry = {0};
        dwfl_module_addrinfo(file->module, place->offset, &in_symbol, &entry, NULL, NULL, NULL);
        place->size = entry.st_size;
        place->offset = in_symbol;
    } else if (!file) {
        place->offset = mapping ? address - mapping->start : 0;
        place->path = mapping && *mapping->path ? mapping->path : NULL;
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

/* The program's own thread-locals lie directly below the thread pointer. */
static void name_thread_local(struct dh_target *source, const dh_mappings *mappings, uint64_t below,
                              struct dh_ptr_location *place)
{
    const struct dh_mapping *program = dh_program_mapping(mappings);
    const struct dh_file *file = program ? dh_file_of_mapping(source, mappings, program) : NULL;
    if (!file || !file->elf)
        return;
    uint64_t offset = thread_local_size(file->elf) - below;
    for (int i = dwfl_module_getsymtab(file->module) - 1; i > 0; i--) {
        GElf_Sym symbol;
        GElf_Addr address;
        const char *name = dwfl_module_getsym_info(file->module, i, &symbol, &address, NULL, NULL, NULL);
        if (name && GELF_ST_TYPE(symbol.st_info) == STT_TLS && offset - symbol.st_value < symbol.st_size) {
            place->name = dh_demangle(source->arena, name, false);
            place->offset = offset - symbol.st_value;
        }
    }
}

static void name_frame(struct dh_target *source, const struct dh_roots *roots,
                       const struct dh_reference *holder, struct dh_ptr_location *place)
{
    uint64_t pc = 0;
    uint64_t offset = 0;
    place->frame_index = dh_frame_at(source, &roots->mappings, holder->root->thread, holder->address, &pc);
    struct dh_file *file =
        place->frame_index >= 0 ? dh_file_at(source, &roots->mappings, pc, &offset, &place->path) : NULL;
    if (file)
        place->frame = dh_frames_at(source->arena, file, offset)->items[0];
    place->frame.location.address = pc;
}

struct dh_ptr_location dh_name_place(struct dh_target *source, struct dh_heap *heap,
                                     const struct dh_roots *roots, const struct dh_reference *holder)
{
    struct dh_ptr_location place = {.frame_index = -1};
    if (holder->thread) {
        place.kind = DH_IN_REGISTER;
        place.name = dh_register_name((int)holder->address);
        place.thread = holder->thread->id;
    } else if (!holder->root) {
        place.kind = DH_IN_BLOCK;
        dh_heap_find(heap, holder->address, &place.block);
        place.offset = holder->address - place.block.extent.data;
    } else if (holder->root->kind == DH_ROOT_MAPPING) {
        name_data(source, &roots->mappings, holder->address, &place);
    } else if (holder->root->kind == DH_ROOT_STACK) {
        place.kind = DH_IN_STACK;
        place.thread = holder->root->thread->id;
        name_frame(source, roots, holder, &place);
    } else {
        place.kind = DH_IN_THREAD_LOCAL;
        place.thread = holder->root->thread->id;
        name_thread_local(source, &roots->mappings, holder->root->thread->pointer - holder->address, &place);
    }
    return place;
}

/* For a stripped program: the word before a vtable's functions points to a type_info, whose second word is
 * the name. */
static const char *class_by_type_info(struct dh_target *source, uint64_t vtable)
{
    uint64_t words[2];
    uint64_t name = 0;
    if (!dh_read(&source->reader, vtable - sizeof words, words, sizeof words) || words[0] ||
        !dh_read(&source->reader, words[1] + sizeof name, &name, sizeof name))
        return NULL;
    const char *mangled = dh_read_string(&source->reader, source->arena, name);
    if (!mangled || !*mangled || !strchr("*NZS123456789", *mangled))
        return NULL;
    mangled += *mangled == '*';
    const char *readable = dh_demangle(source->arena, mangled, true);
    return readable == mangled ? NULL : readable;
}

const char *dh_class_with_vtable(struct dh_target *source, const dh_mappings *mappings, uint64_t vtable)
{
    uint64_t offset = 0;
    const char *path = NULL;
    const struct dh_mapping *mapping = dh_mapping_at(mappings, vtable);
    const struct dh_file *file =
        mapping && *mapping->path == '/' ? dh_file_at(source, mappings, vtable, &offset, &path) : NULL;
    const char *symbol = file ? dh_symbol_at(file, offset, &offset) : NULL;
    if (symbol)
        return dh_starts_with(symbol, "_ZTV") ? dh_demangle(source->arena, symbol + strlen("_ZTV"), true)
                                              : NULL;
    return file ? class_by_type_info(source, vtable) : NULL;
}
