/* libdw sorts all rows of a unit by address. The rows of functions that the linker discarded start at 0, and
 * so end up among those of real code. For such a unit we run the line program ourselves, to leave them out.
 */
#include "readers/lines.h"

#include "base/basics.h"
#include "base/procfs.h"
#include "base/text.h"
#include "readers/dies.h"

#include <dwarf.h>
#include <gelf.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

struct row {
    uint64_t address;
    uint64_t file;
    int64_t line;
};

struct program {
    const uint8_t *at;
    const uint8_t *end;
    const uint8_t *operand_counts;
    uint8_t opcode_base;
    uint8_t line_range;
    int8_t line_base;
    struct row row;
    bool ends_sequence;
};

static Elf_Scn *debug_section(Elf *elf, const char *name)
{
    size_t names = 0;
    GElf_Shdr header;
    elf_getshdrstrndx(elf, &names);
    for (Elf_Scn *section = NULL; (section = elf_nextscn(elf, section));) {
        const char *found = gelf_getshdr(section, &header) ? elf_strptr(elf, names, header.sh_name) : NULL;
        if (found && header.sh_type != SHT_NOBITS && strcmp(found + strspn(found, ".z"), name) == 0)
            return section;
    }
    return NULL;
}

/* libdw decompresses what it can in place. */
bool dh_is_undecodable(const struct dh_file *file)
{
    Dwarf *dwarf = dwfl_module_getdwarf(file->module, &(Dwarf_Addr){0});
    Elf_Scn *section = debug_section(dwarf ? dwarf_getelf(dwarf) : file->elf, "debug_info");
    GElf_Shdr header;
    return section && (!dwarf || (gelf_getshdr(section, &header) && header.sh_flags & SHF_COMPRESSED));
}

static uint64_t take_fixed(struct program *program, size_t size)
{
    uint64_t value = 0;
    size = dh_min(size, (size_t)(program->end - program->at));
    memcpy(&value, program->at, dh_min(size, sizeof value));
    program->at += size;
    return value;
}

static uint64_t take_leb(struct program *program, bool is_signed)
{
    uint64_t value = 0;
    uint64_t byte = 0x80;
    unsigned shift = 0;
    for (; byte & 0x80 && shift < 64; shift += 7) {
        byte = take_fixed(program, 1);
        value |= (byte & 0x7F) << shift;
    }
    return is_signed && byte & 0x40 && shift < 64 ? value | UINT64_MAX << shift : value;
}

static bool open_program(Dwarf_Die *unit, struct program *program)
{
    Elf_Data *data =
        elf_getdata(debug_section(dwarf_getelf(dwarf_cu_getdwarf(unit->cu)), "debug_line"), NULL);
    uint64_t offset = dh_die_number(unit, DW_AT_stmt_list);
    if (!data || offset >= data->d_size)
        return false;
    *program =
        (struct program){.at = (uint8_t *)data->d_buf + offset, .end = (uint8_t *)data->d_buf + data->d_size};
    uint64_t length = take_fixed(program, 4);
    size_t offset_size = length == UINT32_MAX ? 8 : 4;
    length = length == UINT32_MAX ? take_fixed(program, 8) : length;
    program->end = program->at + dh_min(length, (size_t)(program->end - program->at));
    uint64_t version = take_fixed(program, 2);
    take_fixed(program, version >= 5 ? 2 : 0);
    uint64_t header_length = take_fixed(program, offset_size);
    struct program header = *program;
    take_fixed(program, header_length);
    take_fixed(&header, version >= 4 ? 3 : 2);
    program->line_base = (int8_t)take_fixed(&header, 1);
    program->line_range = (uint8_t)take_fixed(&header, 1);
    program->opcode_base = (uint8_t)take_fixed(&header, 1);
    program->operand_counts = header.at - 1;
    return program->line_range && header.at + program->opcode_base <= program->at;
}

/* Runs one instruction. Returns whether it made a row. */
static bool step(struct program *program)
{
    struct row *row = &program->row;
    unsigned opcode = (unsigned)take_fixed(program, 1);
    if (opcode >= program->opcode_base) {
        row->address += (opcode - program->opcode_base) / program->line_range;
        row->line += program->line_base + (int)((opcode - program->opcode_base) % program->line_range);
    } else if (!opcode) {
        uint64_t length = take_leb(program, false);
        uint64_t extended = take_fixed(program, 1);
        uint64_t operand = take_fixed(program, length - 1);
        row->address = extended == DW_LNE_set_address ? operand : row->address;
        return program->ends_sequence = extended == DW_LNE_end_sequence;
    } else if (opcode == DW_LNS_advance_pc) {
        row->address += take_leb(program, false);
    } else if (opcode == DW_LNS_advance_line) {
        row->line += (int64_t)take_leb(program, true);
    } else if (opcode == DW_LNS_set_file) {
        row->file = take_leb(program, false);
    } else if (opcode == DW_LNS_const_add_pc) {
        row->address += (255U - program->opcode_base) / program->line_range;
    } else if (opcode == DW_LNS_fixed_advance_pc) {
        row->address += take_fixed(program, 2);
    } else {
        for (unsigned i = 0; i < program->operand_counts[opcode]; i++)
            take_leb(program, false);
    }
    return opcode >= program->opcode_base || opcode == DW_LNS_copy;
}

static bool find_in_sequence(struct program *program, Dwarf_Addr address, struct row *found)
{
    bool is_first = true;
    bool is_discarded = false;
    program->row = (struct row){0, 1, 1};
    for (program->ends_sequence = false; !program->ends_sequence && program->at < program->end;) {
        if (!step(program))
            continue;
        is_discarded |= is_first && program->row.address <= 1;
        if (!is_first && !is_discarded && found->address <= address && address < program->row.address)
            return true;
        *found = program->row;
        is_first = false;
    }
    return false;
}

static bool has_discarded_rows(Dwarf_Die *unit)
{
    Dwarf_Lines *rows = NULL;
    size_t count = 0;
    Dwarf_Addr first = 0;
    return dwarf_getsrclines(unit, &rows, &count) == 0 && count &&
           dwarf_lineaddr(dwarf_onesrcline(rows, 0), &first) == 0 && first <= 1;
}

const char *dh_line_at(Dwarf_Die *unit, Dwarf_Addr address, int *line)
{
    struct program program;
    struct row found = {0};
    Dwarf_Files *files = NULL;
    if (!has_discarded_rows(unit) || !open_program(unit, &program) || dwarf_getsrcfiles(unit, &files, NULL)) {
        Dwarf_Line *row = dwarf_getsrc_die(unit, address);
        return row && dwarf_lineno(row, line) == 0 ? dwarf_linesrc(row, NULL, NULL) : NULL;
    }
    while (program.at < program.end)
        if (find_in_sequence(&program, address, &found)) {
            *line = (int)found.line;
            return dwarf_filesrc(files, found.file, NULL, NULL);
        }
    return NULL;
}

enum { SOURCE_FILE_MAX = 16 << 20, QUOTE_MAX = 120 };

struct source_file {
    DH_ARRAY(const char *) lines;
    time_t changed;
};

const char *dh_relative_path(struct dh_target *target, struct dh_arena *arena, const struct dh_frame *frame)
{
    if (!target->working_directory) {
        char *directory = dh_alloc(target->arena, PATH_MAX + 1, 1);
        if (getcwd(directory, PATH_MAX) && directory[1])
            directory[strlen(directory)] = '/';
        target->working_directory = directory;
    }
    const char *here = target->working_directory;
    if (!frame->file || *frame->file != '/' || *here != '/')
        return NULL;
    size_t common = 0;
    for (size_t i = 0; here[i] && here[i] == frame->file[i]; i++)
        common = here[i] == '/' ? i + 1 : common;
    struct dh_text path = {.arena = arena};
    for (const char *at = here + common; common > 1 && *at; at++)
        dh_put(&path, *at == '/' ? "../" : "");
    if (common <= 1 || path.length >= common)
        return NULL;
    dh_put(&path, frame->file + common);
    return path.data;
}

static struct source_file *read_source_file(struct dh_arena *arena, const char *path)
{
    struct source_file *source_file = DH_ARENA_NEW(arena, struct source_file);
    struct stat status;
    size_t size = 0;
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return source_file;
    char *text = dh_read_file(arena, path, SOURCE_FILE_MAX, &size);
    source_file->changed = status.st_mtime;
    while (text)
        DH_PUSH(arena, &source_file->lines) = strsep(&text, "\n");
    return source_file;
}

static const char *quote(struct dh_arena *arena, const char *line)
{
    line += strspn(line, " \t");
    size_t length = strcspn(line, "\r");
    size_t shown = dh_min(length, QUOTE_MAX);
    while (shown && (line[shown] & 0xC0) == 0x80)
        shown--;
    char *text = dh_sprintf(arena, "%.*s%s", (int)shown, line, shown < length ? " ..." : "");
    for (char *tab = text; length && (tab = strchr(tab, '\t'));)
        *tab = ' ';
    return length ? text : NULL;
}

const char *dh_source_line(struct dh_target *target, struct dh_arena *arena, const struct dh_frame *frame,
                           const struct dh_file *built)
{
    char path[2 * PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", frame->directory ? frame->directory : "", frame->file);
    void **known = dh_map_at(target->arena, &target->source_files, dh_hash_string(0, path) >> 1);
    if (!*known)
        *known = read_source_file(target->arena, path);
    const struct source_file *source_file = *known;
    bool is_usable =
        (size_t)frame->line <= source_file->lines.count && source_file->changed <= built->changed;
    return is_usable ? quote(arena, source_file->lines.items[frame->line - 1]) : NULL;
}
