/* A core file as a target. */
#include "base/basics.h"
#include "readers/elf_files.h"

#include <errno.h>
#include <fcntl.h>
#include <gelf.h>
#include <inttypes.h>
#include <sys/procfs.h>
#include <sys/stat.h>
#include <unistd.h>

struct segment {
    struct dh_mapping mapping;
    uint64_t file_offset;
    uint64_t stored; /* how many of its bytes are in the core file */
};

struct core {
    struct dh_target *target;
    const char *path;
    int fd;
    Elf *elf;
    const char *bytes;
    size_t size;
    DH_ARRAY(struct segment) segments;
    dh_mappings files;
    dh_threads threads;
    uint64_t in_program; /* addresses from the auxiliary vector */
    uint64_t in_stack;
    struct dh_map images; /* by the hash of a path */
};

static struct core *core_of(struct dh_reader *reader)
{
    return dh_target_of(reader)->state;
}

static const struct segment *segment_at(const struct core *core, uint64_t address)
{
    const struct segment *segment = core->segments.items;
    for (size_t count = core->segments.count; count > 1; count -= count / 2)
        segment += segment[count / 2].mapping.start <= address ? count / 2 : 0;
    return core->segments.count && address >= segment->mapping.start && address < segment->mapping.end
               ? segment
               : NULL;
}

static const void *map(struct dh_reader *reader, uint64_t address, size_t length)
{
    const struct core *core = core_of(reader);
    const struct segment *segment = segment_at(core, address);
    uint64_t offset = segment ? address - segment->mapping.start : 0;
    return segment && offset <= segment->stored && length <= segment->stored - offset
               ? core->bytes + segment->file_offset + offset
               : NULL;
}

/* A module's first page, with its build id, is in the core even when the rest is not. */
static struct dh_file_identity identity_of(struct core *core, const char *path)
{
    const struct dh_mapping *program = dh_mapping_at(&core->files, core->in_program);
    struct dh_file_identity identity = {.path = path,
                                        .is_program = program && strcmp(program->path, path) == 0};
    DH_EACH(mapping, &core->files)
        if (!identity.first_page && !mapping->offset && strcmp(mapping->path, path) == 0)
            identity.first_page = map(&core->target->reader, mapping->start, DH_PAGE);
    return identity;
}

static size_t read_from_file(struct core *core, uint64_t address, void *buffer, size_t length)
{
    const struct dh_mapping *mapping = dh_mapping_at(&core->files, address);
    if (!mapping)
        return 0;
    void **known = dh_map_at(core->target->arena, &core->images, dh_hash_string(0, mapping->path) >> 1);
    if (!*known)
        *known = dh_file_find(core->target, identity_of(core, mapping->path));
    const struct dh_file *file = *known;
    size_t size = 0;
    const char *image = file->elf ? elf_rawfile(file->elf, &size) : NULL;
    uint64_t offset = mapping->offset + (address - mapping->start);
    if (!image || offset >= size)
        return 0;
    length = dh_min(length, dh_min(size - offset, mapping->end - address));
    memcpy(buffer, image + offset, length);
    return length;
}

static size_t read_piece(struct core *core, uint64_t address, void *buffer, size_t length)
{
    const struct segment *segment = segment_at(core, address);
    uint64_t offset = segment ? address - segment->mapping.start : 0;
    if (!segment || (offset >= segment->stored && *segment->mapping.path == '/'))
        return read_from_file(core, address, buffer, length);
    length =
        dh_min(length, offset < segment->stored ? segment->stored - offset : segment->mapping.end - address);
    if (offset < segment->stored)
        memcpy(buffer, core->bytes + segment->file_offset + offset, length);
    else
        memset(buffer, 0, length); /* the kernel leaves out memory that was never touched */
    return length;
}

static size_t read_memory(struct dh_reader *reader, uint64_t address, void *buffer, size_t length)
{
    size_t done = 0;
    for (size_t got = 1; got && done < length; done += got)
        got = read_piece(core_of(reader), address + done, (char *)buffer + done, length - done);
    return done;
}

/* The kernel writes untouched pages as holes in a sparse file. */
static struct dh_addr_range next_resident(struct dh_reader *reader, struct dh_addr_range range)
{
    const struct core *core = core_of(reader);
    const struct segment *segment = segment_at(core, range.start);
    if (!segment || range.end - segment->mapping.start > segment->stored)
        return range;
    uint64_t shift = segment->mapping.start - segment->file_offset;
    off_t data = lseek(core->fd, (off_t)(range.start - shift), SEEK_DATA);
    off_t hole = data < 0 ? -1 : lseek(core->fd, data, SEEK_HOLE);
    if (hole < 0)
        return range;
    return (struct dh_addr_range){dh_min((uint64_t)data + shift, range.end),
                                  dh_min((uint64_t)hole + shift, range.end)};
}

static bool is_missing(struct dh_reader *reader, struct dh_addr_range range)
{
    const struct segment *segment = segment_at(core_of(reader), range.start);
    return !segment || range.start - segment->mapping.start >= segment->stored;
}

static uint64_t mapping_start(const void *mapping)
{
    return ((const struct dh_mapping *)mapping)->start;
}

static void list_mappings(struct dh_reader *reader, struct dh_arena *arena, dh_mappings *mappings)
{
    const struct core *core = core_of(reader);
    DH_EACH(segment, &core->segments) {
        struct dh_mapping mapping = segment->mapping;
        /* Only file-backed code is ever stored in part. Any other mapping is cut to its stored size, so that
         * a corrupt header cannot cause a scan of terabytes. */
        if (mapping.readable && segment->stored && (mapping.writable || *mapping.path != '/'))
            mapping.end = mapping.start + segment->stored;
        mapping.readable &= segment->stored != 0;
        DH_PUSH(arena, mappings) = mapping;
    }
    DH_EACH(mapping, &core->files)
        if (!segment_at(core, mapping->start))
            DH_PUSH(arena, mappings) = *mapping;
    DH_SORT(arena, mappings, mapping_start);
}

static void list_threads(struct dh_reader *reader, struct dh_arena *arena, dh_threads *threads)
{
    (void)arena;
    *threads = core_of(reader)->threads;
}

static uint64_t word_at(const char *words, size_t index)
{
    uint64_t word;
    memcpy(&word, words + index * sizeof word, sizeof word);
    return word;
}

/* NT_FILE is a count and a page size, then a start, an end and a page offset for each mapping, and then the
 * file names. */
static void read_file_note(struct core *core, const char *note, size_t size)
{
    uint64_t count = size >= 16 ? word_at(note, 0) : 0;
    if (!count || count > (size - 16) / 24)
        return;
    const char *name = note + 16 + count * 24;
    for (uint64_t i = 0; i < count && memchr(name, '\0', (size_t)(note + size - name));
         i++, name += strlen(name) + 1)
        DH_PUSH(core->target->arena, &core->files) =
            (struct dh_mapping){word_at(note, 2 + 3 * i), word_at(note, 3 + 3 * i),
                                word_at(note, 4 + 3 * i) * word_at(note, 1), .path = name};
}

static void read_note(struct core *core, unsigned type, const char *note, size_t size)
{
    if (type == NT_PRSTATUS && size >= sizeof(prstatus_t)) {
        prstatus_t status;
        struct user_regs_struct saved;
        memcpy(&status, note, sizeof status);
        memcpy(&saved, status.pr_reg, sizeof saved);
        DH_PUSH(core->target->arena, &core->threads) =
            dh_thread_from_registers((uint64_t)status.pr_pid, &saved);
    } else if (type == NT_PRPSINFO && size >= sizeof(prpsinfo_t)) {
        memcpy(&core->target->reader.pid, note + offsetof(prpsinfo_t, pr_pid), sizeof(int));
    } else if (type == NT_FILE) {
        read_file_note(core, note, size);
    }
    for (size_t i = 0; type == NT_AUXV && i + 1 < size / 8; i += 2) {
        if (word_at(note, i) == AT_PHDR)
            core->in_program = word_at(note, i + 1);
        else if (word_at(note, i) == AT_RANDOM)
            core->in_stack = word_at(note, i + 1);
    }
}

static void read_notes(struct core *core, const GElf_Phdr *header)
{
    Elf_Data *data = elf_getdata_rawchunk(core->elf, (int64_t)header->p_offset, header->p_filesz, ELF_T_NHDR);
    GElf_Nhdr note;
    size_t name;
    size_t content;
    for (size_t at = 0; data && (at = gelf_getnote(data, at, &note, &name, &content));)
        if (note.n_namesz == sizeof "CORE" &&
            memcmp((const char *)data->d_buf + name, "CORE", sizeof "CORE") == 0)
            read_note(core, note.n_type, (const char *)data->d_buf + content, note.n_descsz);
}

static _Noreturn void fail_truncated(const struct core *core)
{
    dh_fail(core->target->arena,
            "%s is a truncated core: it ends after %zu bytes; check ulimit -c and the free disk space, and "
            "take a new one",
            core->path, core->size);
}

static void read_headers(struct core *core, const GElf_Ehdr *file_header)
{
    size_t count = 0;
    if (elf_getphdrnum(core->elf, &count) != 0 || !count ||
        (count != file_header->e_phnum && file_header->e_phnum != PN_XNUM))
        fail_truncated(core);
    for (size_t i = 0; i < count; i++) {
        GElf_Phdr header;
        if (!gelf_getphdr(core->elf, (int)i, &header) ||
            (header.p_filesz &&
             (header.p_offset > core->size || header.p_filesz > core->size - header.p_offset)))
            fail_truncated(core);
        struct dh_mapping mapping = {header.p_vaddr,
                                     header.p_vaddr + header.p_memsz,
                                     0,
                                     (header.p_flags & PF_R) != 0,
                                     header.p_flags & PF_W,
                                     false,
                                     ""};
        if (header.p_type == PT_NOTE)
            read_notes(core, &header);
        else if (header.p_type == PT_LOAD && mapping.start < mapping.end &&
                 header.p_memsz < UINT64_C(1) << DH_ADDRESS_BITS)
            DH_PUSH(core->target->arena, &core->segments) = (struct segment){
                mapping, header.p_filesz ? header.p_offset : 0, dh_min(header.p_filesz, header.p_memsz)};
    }
    DH_SORT(core->target->arena, &core->segments, mapping_start);
}

static void name_segments(struct core *core)
{
    DH_EACH(file, &core->files) {
        struct segment *segment = (struct segment *)segment_at(core, file->start);
        if (segment) {
            segment->mapping.path = file->path;
            segment->mapping.offset = file->offset;
        }
    }
    struct segment *stack = (struct segment *)segment_at(core, core->in_stack);
    if (stack)
        stack->mapping.path = "[stack]";
}

static void open_file(struct core *core, GElf_Ehdr *header)
{
    struct dh_arena *arena = core->target->arena;
    struct stat status;
    core->fd = open(core->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (core->fd < 0)
        dh_fail(arena, "cannot open the core %s: %s", core->path, strerror(errno));
    elf_version(EV_CURRENT);
    if (fstat(core->fd, &status) == 0 && S_ISREG(status.st_mode))
        core->elf = elf_begin(core->fd, ELF_C_READ_MMAP, NULL);
    if (!core->elf || !gelf_getehdr(core->elf, header) || header->e_type != ET_CORE)
        dh_fail(arena, "%s is not a core file; give one from the kernel or from gcore, uncompressed",
                core->path);
    if (header->e_machine != DH_ELF_MACHINE || header->e_ident[EI_CLASS] != ELFCLASS64)
        dh_fail(arena,
                "%s is the core of a program that is not " DH_ARCH_NAME ", which dbgheap does not run in",
                core->path);
    core->bytes = elf_rawfile(core->elf, &core->size);
}

static void close_core(struct dh_target *target)
{
    struct core *core = target->state;
    elf_end(core->elf);
    if (core->fd >= 0)
        close(core->fd);
}

static void check_program(struct core *core)
{
    struct dh_target *target = core->target;
    const struct dh_mapping *program = dh_mapping_at(&core->files, core->in_program);
    if (!target->exe || !program)
        return;
    const struct dh_file *file = dh_file_open(target->arena, target->exe);
    if (!file->elf)
        dh_fail(target->arena,
                "cannot read the program %s as an ELF file; give --exe the binary that made the core",
                target->exe);
    if (!dh_file_matches(file, identity_of(core, program->path)))
        dh_fail(
            target->arena,
            "%s has another build id than the program in the core; give --exe the binary that made the core",
            target->exe);
}

void dh_open_core(struct dh_target *target, const char *path)
{
    struct core *core = target->state = DH_ARENA_NEW(target->arena, struct core);
    *core = (struct core){.target = target, .path = path, .fd = -1};
    target->close = close_core;
    target->reader.read = read_memory;
    target->reader.map = map;
    target->reader.next_resident = next_resident;
    target->reader.is_missing = is_missing;
    target->reader.list_mappings = list_mappings;
    target->reader.list_threads = list_threads;
    GElf_Ehdr header;
    open_file(core, &header);
    read_headers(core, &header);
    name_segments(core);
    check_program(core);
    dh_find_descriptor(target);
}
