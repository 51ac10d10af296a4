#include "readers/symbols.h"

#include <dlfcn.h>
#include <dwarf.h>
#include <stdlib.h>
#include <string.h>

enum { SCOPES_MAX = 64, NESTING_MAX = 128 };

typedef DH_ARRAY(struct dh_frame) frame_list;

static const char *without_version(struct dh_arena *arena, const char *name)
{
    return strchr(name, '@') ? dh_copy_string(arena, name, strcspn(name, "@")) : name;
}

const char *dh_demangle(struct dh_arena *arena, const char *name, bool is_type)
{
    /* Loaded on demand: linking it would slow the start of every run. */
    static char *(*demangler)(const char *name, char *buffer, size_t *size, int *status);
    name = without_version(arena, name);
    if (!is_type && strncmp(name, "_Z", 2) != 0)
        return name;
    void *library = demangler ? NULL : dlopen("libstdc++.so.6", RTLD_LAZY | RTLD_LOCAL);
    if (library)
        *(void **)&demangler = dlsym(library, "__cxa_demangle");
    char *readable = demangler ? demangler(name, NULL, NULL, NULL) : NULL;
    const char *copy = readable ? dh_copy_string(arena, readable, strlen(readable)) : name;
    free(readable);
    return copy;
}

const char *dh_symbol_at(const struct dh_file *file, uint64_t address, uint64_t *offset)
{
    GElf_Sym symbol;
    GElf_Off distance = 0;
    const char *name =
        file->elf ? dwfl_module_addrinfo(file->module, address, &distance, &symbol, NULL, NULL, NULL) : NULL;
    *offset = distance;
    return name && *name && distance < symbol.st_size ? name : NULL;
}

/* Of a function's aliases, the one that programs call has the fewest underscores: strdup, not __strdup. */
static const char *public_alias(const struct dh_file *file, uint64_t start, const char *name)
{
    for (int i = dwfl_module_getsymtab(file->module) - 1; i > 0 && *name == '_' && name[1] != 'Z'; i--) {
        GElf_Sym symbol;
        GElf_Addr address = 0;
        const char *alias = dwfl_module_getsym_info(file->module, i, &symbol, &address, NULL, NULL, NULL);
        if (alias && address == start && GELF_ST_TYPE(symbol.st_info) == STT_FUNC &&
            GELF_ST_BIND(symbol.st_info) != STB_LOCAL && strspn(alias, "_") < strspn(name, "_"))
            name = alias;
    }
    return name;
}

/* Clang writes no address index, which older libdw needs, so the units may have to be asked one by one. */
static Dwarf_Die *unit_at(Dwfl_Module *module, uint64_t address, Dwarf_Addr *bias)
{
    Dwarf_Die *unit = dwfl_module_addrdie(module, address, bias);
    if (unit && dwarf_haspc(unit, address - *bias) > 0)
        return unit;
    for (unit = NULL; (unit = dwfl_module_nextcu(module, unit, bias));)
        if (dwarf_haspc(unit, address - *bias) > 0)
            return unit;
    return NULL;
}

/* The functions, real and inlined, that hold an address, outermost first. */
struct scopes {
    Dwarf_Addr address;
    size_t count;
    Dwarf_Die dies[SCOPES_MAX];
};

static bool may_hold_functions(int tag, bool thorough)
{
    return tag == DW_TAG_namespace || tag == DW_TAG_module ||
           (thorough && (tag == DW_TAG_subprogram || tag == DW_TAG_lexical_block ||
                         tag == DW_TAG_class_type || tag == DW_TAG_structure_type));
}

/* A lambda's code is described inside its function, but does not lie there: only a thorough search finds it.
 */
/* NOLINTNEXTLINE(misc-no-recursion): NESTING_MAX bounds it */
static bool descend(struct scopes *scopes, Dwarf_Die *parent, bool thorough, int depth)
{
    Dwarf_Die die;
    for (int end = depth < NESTING_MAX ? dwarf_child(parent, &die) : 1; !end;
         end = dwarf_siblingof(&die, &die)) {
        int tag = dwarf_tag(&die);
        bool is_function = tag == DW_TAG_subprogram || tag == DW_TAG_inlined_subroutine;
        if ((is_function || tag == DW_TAG_lexical_block) && dwarf_haspc(&die, scopes->address) > 0) {
            if (is_function && scopes->count < SCOPES_MAX)
                scopes->dies[scopes->count++] = die;
            descend(scopes, &die, false, depth + 1);
            return true;
        }
        if (may_hold_functions(tag, thorough) && descend(scopes, &die, thorough, depth + 1))
            return true;
    }
    return false;
}

static const char *string_of(Dwarf_Die *die, unsigned name)
{
    Dwarf_Attribute attribute;
    return dwarf_formstring(dwarf_attr_integrate(die, name, &attribute));
}

static Dwarf_Word number_of(Dwarf_Die *die, unsigned name)
{
    Dwarf_Attribute attribute;
    Dwarf_Word value = 0;
    dwarf_formudata(dwarf_attr(die, name, &attribute), &value);
    return value;
}

/* Shows a file as the compiler was given it, with the directory apart. */
static void set_source(struct dh_frame *frame, Dwarf_Die *unit, const char *file, int line)
{
    const char *directory = string_of(unit, DW_AT_comp_dir);
    size_t length = directory ? strlen(directory) : 0;
    if (!file || line <= 0)
        return;
    if (length && strncmp(file, directory, length) == 0 && file[length] == '/')
        file += length + 1;
    frame->file = strncmp(file, "./", 2) == 0 ? file + 2 : file;
    frame->directory = *file == '/' ? NULL : directory;
    frame->line = line;
}

static void set_call_site(struct dh_frame *frame, Dwarf_Die *unit, Dwarf_Die *inlined)
{
    Dwarf_Files *files = NULL;
    if (dwarf_getsrcfiles(unit, &files, NULL) == 0)
        set_source(frame, unit, dwarf_filesrc(files, number_of(inlined, DW_AT_call_file), NULL, NULL),
                   (int)number_of(inlined, DW_AT_call_line));
}

static bool is_cxx(Dwarf_Die *unit)
{
    int language = dwarf_srclang(unit);
    return language == DW_LANG_C_plus_plus || language == DW_LANG_C_plus_plus_11 ||
           language == DW_LANG_C_plus_plus_14;
}

/* DWARF has no mangled name for a C++ function with internal linkage, and glibc's C names are internal
 * aliases. */
static void set_name(struct dh_frame *frame, struct dh_file *file, Dwarf_Die *unit, Dwarf_Die *die,
                     uint64_t address)
{
    uint64_t offset;
    const char *linkage = die ? string_of(die, DW_AT_linkage_name) : NULL;
    const char *name = linkage && strncmp(linkage, "_Z", 2) == 0 ? linkage
                       : die                                     ? string_of(die, DW_AT_name)
                                                                 : NULL;
    bool is_real = !die || dwarf_tag(die) == DW_TAG_subprogram;
    bool is_doubtful = !name || (name != linkage && (is_cxx(unit) || *name == '_'));
    const char *symbol = is_real && is_doubtful ? dh_symbol_at(file, address, &offset) : NULL;
    if (symbol)
        symbol = public_alias(file, address - offset, symbol);
    /* A clone's symbol is its function's, with a suffix such as ".cold". */
    if (symbol && (!name || strncmp(symbol, "__GI_", strlen("__GI_")) != 0))
        name = dh_copy_string(file->arena, symbol, 1 + strcspn(symbol + 1, ".@"));
    frame->symbol = name;
    frame->function = name ? dh_demangle(file->arena, name, false) : NULL;
}

static void describe(struct dh_file *file, uint64_t address, frame_list *frames)
{
    Dwarf_Addr bias = 0;
    Dwarf_Die *unit = unit_at(file->module, address, &bias);
    struct scopes scopes = {.address = address - bias};
    struct dh_frame frame = {0};
    Dwarf_Line *row = unit ? dwarf_getsrc_die(unit, scopes.address) : NULL;
    int line = 0;
    if (row && dwarf_lineno(row, &line) == 0)
        set_source(&frame, unit, dwarf_linesrc(row, NULL, NULL), line);
    if (unit && !descend(&scopes, unit, false, 0))
        descend(&scopes, unit, true, 0);
    do {
        Dwarf_Die *die = scopes.count ? &scopes.dies[--scopes.count] : NULL;
        set_name(&frame, file, unit, die, address);
        DH_PUSH(file->arena, frames) = frame;
        frame = (struct dh_frame){0};
        if (scopes.count)
            set_call_site(&frame, unit, die);
    } while (scopes.count);
}

static const frame_list *frames_at(struct dh_arena *arena, struct dh_file *file, uint64_t address)
{
    static struct dh_frame unknown;
    static const frame_list nothing = {&unknown, 1, 1};
    if (!file->elf)
        return &nothing;
    file->arena->escape = arena->escape;
    void **known = dh_map_at(file->arena, &file->frames, address & (UINT64_MAX >> 1));
    if (!*known) {
        frame_list *frames = DH_NEW_OBJECT(file->arena, frame_list);
        describe(file, address, frames);
        *known = frames;
    }
    return *known;
}

struct dh_frame dh_frame_at(struct dh_arena *arena, struct dh_file *file, uint64_t address)
{
    return frames_at(arena, file, address)->items[0];
}

static struct dh_file *file_of(struct dh_source *source, const struct dh_module_view *view)
{
    static struct dh_file none;
    if (!view)
        return &none;
    struct dh_file *file = dh_map_get(&source->files, (uintptr_t)view);
    if (!file) {
        const struct dh_module *module = &view->module;
        file = dh_file_find(source, (struct dh_file_identity){view->path, module->is_program,
                                                              module->build_id, module->build_id_size, NULL});
        *dh_map_at(source->arena, &source->files, (uintptr_t)view) = file;
    }
    return file;
}

/* What called main is the same in every program, and naming it would mean reading libc's debug information.
 */
static void symbolize_trace(struct dh_source *source, struct dh_arena *arena, struct dh_trace *trace)
{
    DH_EACH(location, &trace->locations) {
        const frame_list *frames =
            frames_at(arena, file_of(source, location->module), dh_location_offset(*location));
        DH_EACH(frame, frames) {
            struct dh_frame placed = *frame;
            placed.location = *location;
            DH_PUSH(arena, &trace->frames) = placed;
        }
        if (dh_is_main(&frames->items[frames->count - 1]))
            return;
    }
}

void dh_symbolize(struct dh_reader *reader, struct dh_arena *arena, struct dh_trace **traces, size_t count)
{
    struct dh_source *source = dh_source_of(reader);
    dh_source_resume(source);
    for (size_t i = 0; i < count; i++) {
        dh_progress(arena, "reading symbols", i, count);
        symbolize_trace(source, arena, traces[i]);
    }
}
