#include "runtime/os/dso.h"

#include "base/strings.h"
#include "runtime/os/descriptor.h"

#include <dlfcn.h>

struct dh_dso dh_object_of(const char *name, uint64_t bias, const Elf64_Dyn *section)
{
    struct dh_dso object = {
        .name = name, .is_own = dh_is_own_code((uint64_t)section), .bias = bias, .section = section};
    for (; section && section->d_tag != DT_NULL; section++) {
        /* The loader relocates these in place, except where the section is read-only. */
        void *address = (void *)(section->d_un.d_ptr + (section->d_un.d_ptr < bias ? bias : 0));
        if (section->d_tag == DT_SYMTAB)
            object.symbols = address;
        else if (section->d_tag == DT_STRTAB)
            object.strings = address;
        else if (section->d_tag == DT_GNU_HASH)
            object.gnu_hash = address;
        else if (section->d_tag == DT_HASH)
            object.hash = address;
        else if (section->d_tag == DT_VERSYM)
            object.versions = address;
    }
    return object;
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

size_t dh_dso_symbol_count(const struct dh_dso *object)
{
    const uint32_t *table = object->gnu_hash;
    if (!table)
        return object->hash ? object->hash[1] : 0;
    size_t last = 0;
    for (size_t bucket = 0; bucket < table[GNU_BUCKET_COUNT]; bucket++)
        last = dh_max(last, gnu_buckets(table)[bucket]);
    return gnu_chain_end(table, last);
}

static bool defines(const struct dh_dso *object, const Elf64_Sym *symbol, const char *name)
{
    enum { OLD_VERSION = 0x8000 };
    const char *found = object->strings + symbol->st_name;
    for (; *name && *name == *found; name++)
        found++;
    return *name == *found && symbol->st_shndx != SHN_UNDEF &&
           !(object->versions && (object->versions[symbol - object->symbols] & OLD_VERSION));
}

Elf64_Sym *dh_dso_find(const struct dh_dso *object, const char *name)
{
    const uint32_t *table = object->gnu_hash;
    uint32_t hash = 5381;
    for (const char *at = name; *at; at++)
        hash = hash * 33 + (unsigned char)*at;
    size_t first = table ? gnu_buckets(table)[hash % table[GNU_BUCKET_COUNT]] : 0;
    size_t end = table ? gnu_chain_end(table, first) : dh_dso_symbol_count(object);
    for (Elf64_Sym *symbol = object->symbols + first; symbol < object->symbols + end; symbol++)
        if (defines(object, symbol, name))
            return symbol;
    return NULL;
}

uint64_t dh_dso_address(const struct dh_dso *object, const char *name)
{
    const Elf64_Sym *symbol = dh_dso_find(object, name);
    uint64_t address = symbol ? object->bias + symbol->st_value : 0;
    return address && ELF64_ST_TYPE(symbol->st_info) == STT_GNU_IFUNC ? ((uint64_t(*)(void))address)()
                                                                      : address;
}

bool dh_dso_needs(const struct dh_dso *object, const char *prefix)
{
    for (const Elf64_Dyn *entry = object->section; entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == DT_NEEDED &&
            dh_starts_with(dh_base_name(object->strings + entry->d_un.d_val), prefix))
            return true;
    return false;
}

bool dh_dso_at_defines(uint64_t address, const char *name)
{
    struct dl_find_object found;
    if (_dl_find_object((void *)address, &found) != 0)
        return false;
    struct dh_dso object = dh_object_of("", found.dlfo_link_map->l_addr, found.dlfo_link_map->l_ld);
    return object.symbols && dh_dso_find(&object, name);
}

struct visitor {
    bool (*visit)(const struct dh_dso *object, void *context);
    void *context;
};

static int visit_object(struct dl_phdr_info *info, size_t size, void *context)
{
    (void)size;
    const struct visitor *visitor = context;
    const Elf64_Dyn *section = NULL;
    for (size_t i = 0; i < info->dlpi_phnum; i++)
        if (info->dlpi_phdr[i].p_type == PT_DYNAMIC)
            section = (const Elf64_Dyn *)(info->dlpi_addr + info->dlpi_phdr[i].p_vaddr);
    struct dh_dso object = dh_object_of(info->dlpi_name, info->dlpi_addr, section);
    object.segments = info->dlpi_phdr;
    object.segment_count = info->dlpi_phnum;
    return object.symbols && visitor->visit(&object, visitor->context);
}

void dh_each_dso(bool (*visit)(const struct dh_dso *object, void *context), void *context)
{
    dl_iterate_phdr(visit_object, &(struct visitor){visit, context});
}

struct lookup {
    const char *name;
    bool searching;
    uint64_t address;
};

static bool look_in(const struct dh_dso *object, void *context)
{
    struct lookup *lookup = context;
    lookup->address = object->is_own || !lookup->searching ? 0 : dh_dso_address(object, lookup->name);
    lookup->searching |= object->is_own;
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
    /* Found by name at the start: a program's copy of it is not kept up to date. */
    static const struct r_debug_extended *first;
    static bool is_sought;
    if (!__atomic_exchange_n(&is_sought, true, __ATOMIC_RELAXED))
        first = (const struct r_debug_extended *)dh_find_next_symbol("_r_debug");
    size_t count = 1;
    for (const struct r_debug_extended *space = first; space && space->base.r_version >= 2 && space->r_next;
         space = space->r_next)
        count++;
    return count;
}
