#include "readers/symbols.h"

#include "base/strings.h"
#include "inspect/frames.h"
#include "readers/demangle.h"
#include "readers/dies.h"
#include "readers/lines.h"

#include <dwarf.h>
#include <stdlib.h>
#include <string.h>

const char *dh_symbol_at(const struct dh_file *file, uint64_t address, uint64_t *offset)
{
    GElf_Sym symbol;
    GElf_Off distance = 0;
    const char *name =
        file->elf ? dwfl_module_addrinfo(file->module, address, &distance, &symbol, NULL, NULL, NULL) : NULL;
    *offset = distance;
    if (!name || !*name)
        return NULL;
    /* The start-up files' functions have no size. A local symbol shows that the table is complete, so that no
     * nameless function can lie in between. */
    bool is_sizeless = !symbol.st_size && symbol.st_info == GELF_ST_INFO(STB_LOCAL, STT_FUNC);
    return distance < symbol.st_size || is_sizeless ? name : NULL;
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

/* Clang emits no .debug_aranges, which older libdw needs, so this may have to search all compilation
 * units. */
static Dwarf_Die *unit_at(Dwfl_Module *module, uint64_t address, Dwarf_Addr *bias)
{
    Dwarf_Die *unit = dwfl_module_addrdie(module, address, bias);
    if (unit && dh_die_contains(unit, address - *bias))
        return unit;
    for (unit = NULL; (unit = dwfl_module_nextcu(module, unit, bias));)
        if (dh_die_contains(unit, address - *bias))
            return unit;
    return NULL;
}

static bool may_contain_functions(int tag, bool thorough)
{
    return tag == DW_TAG_namespace || tag == DW_TAG_module ||
           (thorough && (tag == DW_TAG_subprogram || tag == DW_TAG_lexical_block ||
                         tag == DW_TAG_class_type || tag == DW_TAG_structure_type));
}

/* The DIE of a lambda is nested in its enclosing function, but its code is outside that function's address
 * range. Only a `thorough` search finds it. */
/* NOLINTNEXTLINE(misc-no-recursion): DH_NESTING_MAX bounds it */
static bool descend(struct dh_scopes *scopes, Dwarf_Die *parent, bool thorough, int depth)
{
    Dwarf_Die die;
    for (int end = depth < DH_NESTING_MAX ? dwarf_child(parent, &die) : 1; !end;
         end = dwarf_siblingof(&die, &die)) {
        int tag = dwarf_tag(&die);
        bool is_function = tag == DW_TAG_subprogram || tag == DW_TAG_inlined_subroutine;
        if ((is_function || tag == DW_TAG_lexical_block) && dh_die_contains(&die, scopes->address)) {
            if (is_function && scopes->count < DH_SCOPES_MAX)
                scopes->dies[scopes->count++] = die;
            descend(scopes, &die, false, depth + 1);
            return true;
        }
        if (may_contain_functions(tag, thorough) && descend(scopes, &die, thorough, depth + 1))
            return true;
    }
    return false;
}

/* Stores the path as the compiler was given it, and the compilation directory separately. */
static void set_source(struct dh_frame *frame, Dwarf_Die *unit, const char *file, int line)
{
    const char *directory = dh_die_string(unit, DW_AT_comp_dir);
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
        set_source(frame, unit, dwarf_filesrc(files, dh_die_number(inlined, DW_AT_call_file), NULL, NULL),
                   (int)dh_die_number(inlined, DW_AT_call_line));
}

/* Prefers the name in DWARF, and uses the symbol table in two cases: a C++ function with internal linkage has
 * no mangled name in DWARF, and glibc's functions have internal aliases there. */
static void set_name(struct dh_frame *frame, struct dh_file *file, Dwarf_Die *unit, Dwarf_Die *die,
                     uint64_t address)
{
    uint64_t offset;
    const char *linkage = die ? dh_die_string(die, DW_AT_linkage_name) : NULL;
    const char *name = linkage && strncmp(linkage, "_Z", 2) == 0 ? linkage
                       : die                                     ? dh_die_string(die, DW_AT_name)
                                                                 : NULL;
    bool is_real = !die || dwarf_tag(die) == DW_TAG_subprogram;
    bool is_doubtful = !name || (name != linkage && (dh_unit_is_cxx(unit) || *name == '_'));
    const char *symbol = is_real && is_doubtful ? dh_symbol_at(file, address, &offset) : NULL;
    if (symbol)
        symbol = public_alias(file, address - offset, symbol);
    /* A clone's symbol is its function's, with a suffix such as ".cold". */
    if (symbol && (!name || strncmp(symbol, "__GI_", strlen("__GI_")) != 0))
        name = dh_copy_string(file->arena, symbol, 1 + strcspn(symbol + 1, ".@"));
    frame->inlined_name = is_real ? NULL : dh_die_string(die, DW_AT_name);
    frame->symbol = name;
    frame->function = name ? dh_demangle(file->arena, name, false) : NULL;
    if (die && name && dh_starts_with(frame->function, "_Z") && dh_die_string(die, DW_AT_name))
        frame->function = dh_die_string(die, DW_AT_name); /* a mangling that is newer than the demangler */
}

void dh_find_scopes(struct dh_file *file, uint64_t address, struct dh_scopes *scopes)
{
    Dwarf_Addr bias = 0;
    scopes->unit = file->elf ? unit_at(file->module, address, &bias) : NULL;
    scopes->address = address - bias;
    scopes->count = 0;
    if (!scopes->unit)
        return;
    Dwarf_Die contents = dh_unit_contents(scopes->unit);
    if (!descend(scopes, &contents, false, 0))
        descend(scopes, &contents, true, 0);
}

void dh_shorten_name(struct dh_arena *arena, struct dh_frame *frame)
{
    enum { SIGNATURE_MAX = 100 };
    const char *name = frame->function ? dh_short_name(arena, frame->function) : NULL;
    if (name && (dh_is_library_frame(frame) || strlen(name) > SIGNATURE_MAX))
        name = dh_function_base_name(arena, name);
    frame->short_function = name == frame->function ? NULL : name;
}

static enum dh_debug_info debug_info_at(struct dh_file *file, const Dwarf_Die *unit)
{
    if (unit)
        return DH_DEBUG_INFO_FOUND;
    if (dh_is_undecodable(file))
        return DH_DEBUG_INFO_UNDECODABLE;
    return dwfl_module_getdwarf(file->module, &(Dwarf_Addr){0}) ? DH_DEBUG_INFO_ELSEWHERE
                                                                : DH_DEBUG_INFO_NONE;
}

static void describe(struct dh_file *file, uint64_t address, dh_frames *frames)
{
    struct dh_scopes scopes;
    dh_find_scopes(file, address, &scopes);
    Dwarf_Die *unit = scopes.unit;
    struct dh_frame frame = {.location.module = &(struct dh_module_view){.path = file->path},
                             .debug_info = debug_info_at(file, unit)};
    do {
        int line = 0;
        const char *path = unit && !frames->count ? dh_line_at(unit, scopes.address, &line) : NULL;
        if (path)
            set_source(&frame, unit, path, line);
        Dwarf_Die *die = scopes.count ? &scopes.dies[--scopes.count] : NULL;
        set_name(&frame, file, unit, die, address);
        dh_shorten_name(file->arena, &frame);
        frame.real_module = dwfl_module_info(file->module, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
        DH_PUSH(file->arena, frames) = frame;
        frames->items[frames->count - 1].location.module = NULL;
        frame = (struct dh_frame){.location = frame.location};
        if (scopes.count)
            set_call_site(&frame, unit, die);
    } while (scopes.count);
}

const dh_frames *dh_frames_at(struct dh_arena *arena, struct dh_file *file, uint64_t address)
{
    static struct dh_frame unknown = {.debug_info = DH_DEBUG_INFO_NO_FILE};
    static const dh_frames nothing = {&unknown, 1, 1};
    if (!file->elf)
        return &nothing;
    file->arena->on_failure = arena->on_failure;
    void **known = dh_map_at(file->arena, &file->frames, address & (UINT64_MAX >> 1));
    if (!*known) {
        dh_frames *frames = DH_ARENA_NEW(file->arena, dh_frames);
        describe(file, address, frames);
        *known = frames;
    }
    return *known;
}

struct dh_file *dh_file_of_module(struct dh_target *target, const struct dh_module_view *view)
{
    static struct dh_file none;
    if (!view)
        return &none;
    struct dh_file *file = dh_map_get(&target->files, (uintptr_t)view);
    if (!file) {
        const struct dh_module *module = &view->module;
        file = dh_file_find(target, (struct dh_file_identity){view->path, module->is_program,
                                                              module->build_id, module->build_id_size, NULL,
                                                              module->unloaded_at ? 0 : module->start});
        *dh_map_at(target->arena, &target->files, (uintptr_t)view) = file;
    }
    return file;
}

/* Stops at main. The frames below it are the same in every program, and symbolizing them would mean reading
 * libc's debug information. */
static void symbolize_trace(struct dh_target *target, struct dh_arena *arena, struct dh_stack_trace *trace)
{
    DH_EACH(location, &trace->locations) {
        const dh_frames *frames =
            dh_frames_at(arena, dh_file_of_module(target, location->module), dh_location_offset(*location));
        DH_EACH(frame, frames) {
            struct dh_frame placed = *frame;
            placed.location = *location;
            placed.short_file = dh_relative_path(target, arena, &placed);
            DH_PUSH(arena, &trace->frames) = placed;
        }
        if (dh_is_main(&frames->items[frames->count - 1]))
            return;
    }
}

void dh_symbolize(struct dh_reader *reader, struct dh_arena *arena, struct dh_stack_trace **traces,
                  size_t count)
{
    struct dh_target *target = dh_target_of(reader);
    dh_target_resume(target);
    for (size_t i = 0; i < count; i++) {
        dh_progress(arena, "reading symbols", i, count);
        symbolize_trace(target, arena, traces[i]);
        const struct dh_frame *quoted[] = {dh_user_frame(traces[i]), dh_allocation_frame(traces[i])};
        DH_EACH(frame, &traces[i]->frames)
            if (frame->file && quoted[0] && (frame == quoted[0] || frame == quoted[1]))
                frame->source_text =
                    dh_source_line(target, arena, frame, dh_file_of_module(target, frame->location.module));
    }
}
