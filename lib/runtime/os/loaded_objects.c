#include "runtime/os/loaded_objects.h"

#include "runtime/os/descriptor.h"
#include "runtime/os/pages.h"

#include <sys/mman.h>

struct dh_object dh_object_of(const char *name, uint64_t bias, const Elf64_Dyn *section)
{
    struct dh_object object = {.name = name, .is_own = dh_is_own_code((uint64_t)section), .bias = bias};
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

size_t dh_object_symbol_count(const struct dh_object *object)
{
    const uint32_t *table = object->gnu_hash;
    if (!table)
        return object->hash ? object->hash[1] : 0;
    size_t last = 0;
    for (size_t bucket = 0; bucket < table[GNU_BUCKET_COUNT]; bucket++)
        last = dh_max(last, gnu_buckets(table)[bucket]);
    return gnu_chain_end(table, last);
}

Elf64_Sym *dh_object_find(const struct dh_object *object, const char *name)
{
    const uint32_t *table = object->gnu_hash;
    uint32_t hash = 5381;
    for (const char *at = name; *at; at++)
        hash = hash * 33 + (unsigned char)*at;
    size_t first = table ? gnu_buckets(table)[hash % table[GNU_BUCKET_COUNT]] : 0;
    size_t end = table ? gnu_chain_end(table, first) : dh_object_symbol_count(object);
    for (Elf64_Sym *symbol = object->symbols + first; symbol < object->symbols + end; symbol++)
        if (symbol->st_shndx != SHN_UNDEF && strcmp(object->strings + symbol->st_name, name) == 0)
            return symbol;
    return NULL;
}

struct visitor {
    bool (*visit)(const struct dh_object *object, void *context);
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
    struct dh_object object = dh_object_of(info->dlpi_name, info->dlpi_addr, section);
    object.segments = info->dlpi_phdr;
    object.segment_count = info->dlpi_phnum;
    return object.symbols && visitor->visit(&object, visitor->context);
}

void dh_each_object(bool (*visit)(const struct dh_object *object, void *context), void *context)
{
    dl_iterate_phdr(visit_object, &(struct visitor){visit, context});
}

struct lookup {
    const char *name;
    bool searching;
    uint64_t address;
};

static bool look_in(const struct dh_object *object, void *context)
{
    struct lookup *lookup = context;
    const Elf64_Sym *symbol =
        object->is_own || !lookup->searching ? NULL : dh_object_find(object, lookup->name);
    lookup->searching |= object->is_own;
    if (symbol)
        lookup->address = object->bias + symbol->st_value;
    return symbol != NULL;
}

static uint64_t look_up(struct lookup lookup)
{
    dh_each_object(look_in, &lookup);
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

static const Elf64_Phdr *segment_with_symbols(const struct dh_object *object)
{
    uint64_t address = (uint64_t)object->symbols - object->bias;
    for (const Elf64_Phdr *segment = object->segments; segment < object->segments + object->segment_count;
         segment++)
        if (segment->p_type == PT_LOAD && address - segment->p_vaddr < segment->p_memsz)
            return segment;
    return NULL;
}

void dh_object_redirect(const struct dh_object *object, const struct dh_object *replacement,
                        const char *const *names)
{
    const Elf64_Phdr *segment = segment_with_symbols(object);
    if (!segment)
        return;
    char *start = (char *)(object->bias + segment->p_vaddr - segment->p_vaddr % DH_PAGE);
    size_t length = segment->p_memsz + segment->p_vaddr % DH_PAGE;
    int protection =
        PROT_READ | (segment->p_flags & PF_X ? PROT_EXEC : 0) | (segment->p_flags & PF_W ? PROT_WRITE : 0);
    if (!dh_protect(start, length, protection | PROT_WRITE))
        return;
    for (; *names; names++) {
        Elf64_Sym *theirs = dh_object_find(object, *names);
        const Elf64_Sym *ours = dh_object_find(replacement, *names);
        if (theirs && ours)
            theirs->st_value = replacement->bias + ours->st_value - object->bias;
    }
    dh_protect(start, length, protection);
}
