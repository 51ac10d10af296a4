/* Zydis is mapped here rather than with dlopen. The loader would allocate, would share the library with a
 * program that brings a Zydis of its own, and would bind Zydis to that program's symbols. This is enough for
 * a library that has no constructors, thread-locals or IFUNCs. */
#include "zydis.h"

#include "kernel.h"

#include <elf.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>

enum { SEGMENTS_MAX = 16, DT_RELR_SIZE = 35, DT_RELR_TABLE = 36, TAG_COUNT };

struct library {
    char *base;
    uint64_t tags[TAG_COUNT]; /* the values in its dynamic section */
    uint64_t (*find_symbol)(const char *name);
};

static ZydisDecoder decoder;
static __typeof__(&ZydisDecoderDecodeFull) decode;
static __typeof__(&ZydisEncoderEncodeInstruction) encode;

static bool map_segment(char *base, int fd, const Elf64_Phdr *segment)
{
    uint64_t slack = segment->p_vaddr % DH_PAGE;
    char *start = base + segment->p_vaddr;
    int protection =
        PROT_READ | (segment->p_flags & PF_W ? PROT_WRITE : 0) | (segment->p_flags & PF_X ? PROT_EXEC : 0);
    if (DH_KERNEL(mmap, (long)(start - slack), (long)(segment->p_filesz + slack), protection,
                  MAP_PRIVATE | MAP_FIXED, fd, (long)(segment->p_offset - slack)) < 0)
        return false;
    memset(start + segment->p_filesz, 0, segment->p_memsz - segment->p_filesz);
    return true;
}

static bool map_library(struct library *library, int fd)
{
    struct {
        Elf64_Ehdr header;
        Elf64_Phdr segments[SEGMENTS_MAX];
    } file = {0};
    if (DH_KERNEL(read, fd, (long)&file, sizeof file) != sizeof file ||
        memcmp(file.header.e_ident, ELFMAG, SELFMAG) != 0 || file.header.e_phoff != sizeof file.header ||
        file.header.e_phnum > SEGMENTS_MAX)
        return false;
    const Elf64_Phdr *end = file.segments + file.header.e_phnum;
    uint64_t size = 0;
    for (const Elf64_Phdr *segment = file.segments; segment < end; segment++)
        size = dh_max(size, segment->p_vaddr + segment->p_memsz);
    long base = DH_KERNEL(mmap, 0, (long)size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    if (base < 0)
        return false;
    library->base = (char *)base;
    const Elf64_Dyn *entry = NULL;
    for (const Elf64_Phdr *segment = file.segments; segment < end; segment++) {
        if (segment->p_type == PT_LOAD && !map_segment(library->base, fd, segment))
            return false;
        if (segment->p_type == PT_DYNAMIC)
            entry = (const Elf64_Dyn *)(library->base + segment->p_vaddr);
    }
    for (; entry && entry->d_tag != DT_NULL; entry++)
        if ((uint64_t)entry->d_tag < TAG_COUNT)
            library->tags[entry->d_tag] = entry->d_un.d_val;
    return library->tags[DT_SYMTAB] != 0;
}

static const Elf64_Sym *symbols_of(const struct library *library)
{
    return (const Elf64_Sym *)(library->base + library->tags[DT_SYMTAB]);
}

static const char *name_of(const struct library *library, const Elf64_Sym *symbol)
{
    return library->base + library->tags[DT_STRTAB] + symbol->st_name;
}

static void relocate(const struct library *library, uint64_t table, uint64_t size)
{
    const Elf64_Rela *entries = (const Elf64_Rela *)(library->base + table);
    for (const Elf64_Rela *entry = entries; entry < entries + size / sizeof *entry; entry++) {
        const Elf64_Sym *symbol = symbols_of(library) + ELF64_R_SYM(entry->r_info);
        bool is_import = ELF64_R_SYM(entry->r_info) && symbol->st_shndx == SHN_UNDEF;
        uint64_t value = is_import ? library->find_symbol(name_of(library, symbol))
                                   : (uint64_t)library->base + symbol->st_value;
        if (ELF64_R_TYPE(entry->r_info) != R_X86_64_NONE)
            *(uint64_t *)(library->base + entry->r_offset) = value + (uint64_t)entry->r_addend;
    }
}

/* An even entry is an address. An odd one is a bitmap of the 63 words that follow. */
static void relocate_packed(const struct library *library)
{
    const uint64_t *entries = (const uint64_t *)(library->base + library->tags[DT_RELR_TABLE]);
    uint64_t *word = (uint64_t *)library->base;
    for (size_t i = 0; i < library->tags[DT_RELR_SIZE] / sizeof *entries; i++) {
        bool is_bitmap = entries[i] & 1;
        word = is_bitmap ? word : (uint64_t *)(library->base + entries[i]);
        for (unsigned bit = 1; bit <= (is_bitmap ? 63 : 1); bit++, word++)
            if (!is_bitmap || entries[i] >> bit & 1)
                *word += (uint64_t)library->base;
    }
}

/* Linkers put the names after the symbols, which gives a bound. */
static uint64_t find(const struct library *library, const char *name)
{
    const char *names = library->base + library->tags[DT_STRTAB];
    for (const Elf64_Sym *symbol = symbols_of(library); (const char *)(symbol + 1) <= names; symbol++)
        if (symbol->st_name < library->tags[DT_STRSZ] && symbol->st_shndx != SHN_UNDEF &&
            strcmp(name_of(library, symbol), name) == 0)
            return (uint64_t)library->base + symbol->st_value;
    return 0;
}

#define FIND(library, name) ((__typeof__(&(name)))find(library, #name))

bool dh_zydis_load(uint64_t (*find_symbol)(const char *name))
{
    struct library library = {.find_symbol = find_symbol};
    int fd = (int)DH_KERNEL(openat, AT_FDCWD, (long)DH_ZYDIS_PATH, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool is_mapped = map_library(&library, fd);
    DH_KERNEL(close, fd);
    if (!is_mapped)
        return false;
    relocate_packed(&library);
    relocate(&library, library.tags[DT_RELA], library.tags[DT_RELASZ]);
    relocate(&library, library.tags[DT_JMPREL], library.tags[DT_PLTRELSZ]);
    __typeof__(&ZydisGetVersion) version = FIND(&library, ZydisGetVersion);
    __typeof__(&ZydisDecoderInit) init = FIND(&library, ZydisDecoderInit);
    decode = FIND(&library, ZydisDecoderDecodeFull);
    encode = FIND(&library, ZydisEncoderEncodeInstruction);
    /* The structures change with the minor version. */
    return version && init && decode && encode && version() >> 32 == (ZYDIS_VERSION) >> 32 &&
           ZYAN_SUCCESS(init(&decoder, ZYDIS_MACHINE_MODE_LONG_64, ZYDIS_STACK_WIDTH_64));
}

bool dh_zydis_decode(const uint8_t *code, size_t size, struct dh_decoded *decoded)
{
    return ZYAN_SUCCESS(decode(&decoder, code, size, &decoded->info, decoded->operands));
}

size_t dh_zydis_encode(const ZydisEncoderRequest *request, uint8_t code[ZYDIS_MAX_INSTRUCTION_LENGTH])
{
    ZyanUSize length = ZYDIS_MAX_INSTRUCTION_LENGTH;
    return ZYAN_SUCCESS(encode(request, code, &length)) ? length : 0;
}
