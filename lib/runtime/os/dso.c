#include "runtime/os/dso.h"

#include "base/procfs.h"
#include "base/strings.h"
#include "runtime/os/descriptor.h"

#include <dlfcn.h>
#include <elf.h>
#include <errno.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

uint64_t dh_dso_value(const struct dh_dso *dso, int64_t tag)
{
    for (const Elf64_Dyn *entry = dso->section; entry && entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == tag)
            return entry->d_un.d_val;
    return 0;
}

/* The loader relocates these in place, except where the section is read-only. */
void *dh_dso_table(const struct dh_dso *dso, int64_t tag)
{
    uint64_t address = dh_dso_value(dso, tag);
    return (void *)(address + (address && address < dso->bias ? dso->bias : 0));
}

struct dh_dso dh_dso_of(const char *name, uint64_t bias, const Elf64_Dyn *section)
{
    struct dh_dso dso = {
        .name = name, .is_own = dh_is_own_code((uint64_t)section), .bias = bias, .section = section};
    dso.symbols = dh_dso_table(&dso, DT_SYMTAB);
    dso.strings = dh_dso_table(&dso, DT_STRTAB);
    dso.gnu_hash = dh_dso_table(&dso, DT_GNU_HASH);
    dso.hash = dh_dso_table(&dso, DT_HASH);
    dso.versions = dh_dso_table(&dso, DT_VERSYM);
    return dso;
}

enum { GNU_BUCKET_COUNT, GNU_FIRST_SYMBOL, GNU_BLOOM_WORDS, GNU_HEADER_WORDS = 4 };

static const uint32_t *gnu_buckets(const uint32_t *table)
{
    return table + GNU_HEADER_WORDS + 2 * (size_t)table[GNU_BLOOM_WORDS];
}

static size_t gnu_chain_end(const uint32_t *table, size_t index)
{
    const uint32_t *chains = gnu_buckets(table) + table[GNU_BUCKET_COUNT];
    while (index && !(chains[index - table[GNU_FIRST_SYMBOL]] & 1))
        index++;
    return index ? index + 1 : 0;
}

size_t dh_dso_symbol_count(const struct dh_dso *dso)
{
    const uint32_t *table = dso->gnu_hash;
    if (!table)
        return dso->hash ? dso->hash[1] : 0;
    size_t last = 0;
    for (size_t bucket = 0; bucket < table[GNU_BUCKET_COUNT]; bucket++)
        last = dh_max(last, gnu_buckets(table)[bucket]);
    return gnu_chain_end(table, last);
}

static bool defines(const struct dh_dso *dso, const Elf64_Sym *symbol, const char *name)
{
    const char *found = dso->strings + symbol->st_name;
    for (; *name && *name == *found; name++)
        found++;
    return *name == *found && symbol->st_shndx != SHN_UNDEF;
}

Elf64_Sym *dh_dso_next_version(const struct dh_dso *dso, const char *name, const Elf64_Sym *previous)
{
    const uint32_t *table = dso->gnu_hash;
    uint32_t hash = 5381;
    for (const char *at = name; *at; at++)
        hash = hash * 33 + (unsigned char)*at;
    size_t first = table ? gnu_buckets(table)[hash % table[GNU_BUCKET_COUNT]] : 0;
    size_t end = table ? gnu_chain_end(table, first) : dh_dso_symbol_count(dso);
    for (size_t i = previous ? (size_t)(previous - dso->symbols) + 1 : first; i < end; i++)
        if (defines(dso, &dso->symbols[i], name))
            return &dso->symbols[i];
    return NULL;
}

Elf64_Sym *dh_dso_find(const struct dh_dso *dso, const char *name)
{
    enum { OLD_VERSION = 0x8000 };
    Elf64_Sym *symbol = NULL;
    while ((symbol = dh_dso_next_version(dso, name, symbol)) && dso->versions &&
           dso->versions[symbol - dso->symbols] & OLD_VERSION)
        continue;
    return symbol;
}

uint64_t dh_symbol_address(const struct dh_dso *dso, const Elf64_Sym *symbol)
{
    uint64_t address = symbol ? dso->bias + symbol->st_value : 0;
    return address && ELF64_ST_TYPE(symbol->st_info) == STT_GNU_IFUNC ? ((uint64_t(*)(void))address)()
                                                                      : address;
}

uint64_t dh_dso_address(const struct dh_dso *dso, const char *name)
{
    return dh_symbol_address(dso, dh_dso_find(dso, name));
}

void dh_each_relocation(const struct dh_dso *dso, void (*visit)(const Elf64_Rela *relocation, void *context),
                        void *context)
{
    const Elf64_Rela *table = dh_dso_table(dso, DT_RELA);
    size_t count = dh_dso_value(dso, DT_RELASZ) / sizeof *table;
    for (size_t i = dh_dso_value(dso, DT_RELACOUNT); i < count; i++)
        visit(&table[i], context);
    table = dh_dso_table(dso, DT_JMPREL);
    count = dh_dso_value(dso, DT_PLTRELSZ) / sizeof *table;
    for (size_t i = 0; i < count; i++)
        visit(&table[i], context);
}

bool dh_dso_needs(const struct dh_dso *dso, const char *prefix)
{
    for (const Elf64_Dyn *entry = dso->section; entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == DT_NEEDED &&
            dh_starts_with(dh_base_name(dso->strings + entry->d_un.d_val), prefix))
            return true;
    return false;
}

bool dh_dso_at_defines(uint64_t address, const char *name)
{
    struct dl_find_object found;
    if (_dl_find_object((void *)address, &found) != 0)
        return false;
    struct dh_dso dso = dh_dso_of("", found.dlfo_link_map->l_addr, found.dlfo_link_map->l_ld);
    return dso.symbols && dh_dso_find(&dso, name);
}

struct visitor {
    bool (*visit)(const struct dh_dso *dso, void *context);
    void *context;
};

static int visit_dso(struct dl_phdr_info *info, size_t size, void *context)
{
    (void)size;
    const struct visitor *visitor = context;
    const Elf64_Dyn *section = NULL;
    for (size_t i = 0; i < info->dlpi_phnum; i++)
        if (info->dlpi_phdr[i].p_type == PT_DYNAMIC)
            section = (const Elf64_Dyn *)(info->dlpi_addr + info->dlpi_phdr[i].p_vaddr);
    struct dh_dso dso = dh_dso_of(info->dlpi_name, info->dlpi_addr, section);
    dso.segments = info->dlpi_phdr;
    dso.segment_count = info->dlpi_phnum;
    return dso.symbols && visitor->visit(&dso, visitor->context);
}

void dh_each_dso(bool (*visit)(const struct dh_dso *dso, void *context), void *context)
{
    dl_iterate_phdr(visit_dso, &(struct visitor){visit, context});
}

struct lookup {
    const char *name;
    bool searching;
    uint64_t address;
};

static bool look_in(const struct dh_dso *dso, void *context)
{
    struct lookup *lookup = context;
    lookup->address = dso->is_own || !lookup->searching ? 0 : dh_dso_address(dso, lookup->name);
    lookup->searching |= dso->is_own;
    return lookup->address != 0;
}

static uint64_t look_up(struct lookup lookup)
{
    dh_each_dso(look_in, &lookup);
    return lookup.address;
}

uint64_t dh_find_symbol(const char *name)
{
    return look_up((struct lookup){name, true, 0});
}

uint64_t dh_find_next_symbol(const char *name)
{
    return look_up((struct lookup){name, false, 0});
}

size_t dh_namespace_count(void)
{
    /* Looked up by name, because a copy relocation in the program is not kept up to date. */
    static const struct r_debug_extended *first;
    static bool is_resolved;
    if (!__atomic_exchange_n(&is_resolved, true, __ATOMIC_RELAXED))
        first = (const struct r_debug_extended *)dh_find_next_symbol("_r_debug");
    size_t count = 1;
    for (const struct r_debug_extended *space = first; space && space->base.r_version >= 2 && space->r_next;
         space = space->r_next)
        count++;
    return count;
}

struct image {
    const char *bytes;
    uint64_t size;
};

static const void *part_of(struct image image, uint64_t offset, uint64_t length)
{
    return offset <= image.size && length <= image.size - offset ? image.bytes + offset : NULL;
}

static uint64_t search_table(struct image image, const Elf64_Shdr *table, const Elf64_Shdr *names,
                             const char *name)
{
    const Elf64_Sym *symbols = part_of(image, table->sh_offset, table->sh_size);
    const char *strings = part_of(image, names->sh_offset, names->sh_size);
    const char *found = symbols && strings ? memmem(strings, names->sh_size, name, strlen(name) + 1) : NULL;
    for (size_t i = 0; found && i < table->sh_size / sizeof *symbols; i++)
        if (symbols[i].st_name == found - strings && symbols[i].st_shndx != SHN_UNDEF &&
            ELF64_ST_TYPE(symbols[i].st_info) == STT_FUNC)
            return symbols[i].st_value;
    return 0;
}

/* If the loader was run as a command, /proc/self/exe is not the program. The headers then differ. */
static uint64_t search(struct image image, const char *name)
{
    const Elf64_Ehdr *header = part_of(image, 0, sizeof *header);
    const Elf64_Shdr *sections =
        header ? part_of(image, header->e_shoff, header->e_shnum * sizeof *sections) : NULL;
    const void *segments =
        header ? part_of(image, header->e_phoff, header->e_phnum * sizeof(Elf64_Phdr)) : NULL;
    if (!sections || !segments || header->e_phnum != getauxval(AT_PHNUM) ||
        memcmp(segments, (void *)getauxval(AT_PHDR), header->e_phnum * sizeof(Elf64_Phdr)) != 0)
        return 0;
    for (const Elf64_Shdr *table = sections; table < sections + header->e_shnum; table++) {
        uint64_t value = table->sh_type == SHT_SYMTAB && table->sh_link < header->e_shnum
                             ? search_table(image, table, &sections[table->sh_link], name)
                             : 0;
        if (value)
            return value + getauxval(AT_ENTRY) - header->e_entry;
    }
    return 0;
}

uint64_t dh_find_in_executable(const char *name)
{
    int saved = errno;
    struct stat status = {0};
    int fd = dh_proc_open(0, "exe");
    void *bytes = fd >= 0 && fstat(fd, &status) == 0
                      ? mmap(NULL, (size_t)status.st_size, PROT_READ, MAP_PRIVATE, fd, 0)
                      : MAP_FAILED;
    uint64_t address =
        bytes == MAP_FAILED ? 0 : search((struct image){bytes, (uint64_t)status.st_size}, name);
    if (bytes != MAP_FAILED)
        munmap(bytes, (size_t)status.st_size);
    if (fd >= 0)
        close(fd);
    errno = saved;
    return address;
}
