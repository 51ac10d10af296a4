#include "runtime/os/redirect.h"

#include "arch/arch.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/pages.h"

#include <string.h>
#include <sys/mman.h>

extern struct dh_libc_function __start_dh_imports[] DH_HIDDEN;
extern struct dh_libc_function __stop_dh_imports[] DH_HIDDEN;
#define EACH_FUNCTION(function) \
    for (struct dh_libc_function * (function) = __start_dh_imports; (function) < __stop_dh_imports; \
         (function)++)

static struct dh_dso libc;
static bool comes_before_libc;

static bool find_libc(const struct dh_dso *dso, void *unused)
{
    (void)unused;
    comes_before_libc |= dso->is_own;
    if (dh_dso_find(dso, "gnu_get_libc_version"))
        libc = *dso;
    return libc.symbols;
}

/* The version that is not the default, and has code of its own. */
static Elf64_Sym *old_version_of(const char *name)
{
    const Elf64_Sym *current = dh_dso_find(&libc, name);
    Elf64_Sym *symbol = NULL;
    while ((symbol = dh_dso_next_version(&libc, name, symbol)) && current &&
           symbol->st_value == current->st_value)
        continue;
    return symbol;
}

static Elf64_Sym *symbol_of(const struct dh_libc_function *function)
{
    Elf64_Sym *current = function->is_old_version ? NULL : dh_dso_find(&libc, function->name);
    return current ? current : old_version_of(function->name);
}

void dh_resolve_libc_functions(void)
{
    if (libc.symbols)
        return;
    dh_each_dso(find_libc, NULL);
    EACH_FUNCTION(function)
    function->address = (void *)dh_symbol_address(&libc, symbol_of(function));
}

const struct dh_dso *dh_libc(void)
{
    return &libc;
}

uint64_t dh_wrapper_of(const char *name)
{
    EACH_FUNCTION(function)
    if (function->wrapper && !function->is_old_version && strcmp(function->name, name) == 0)
        return (uint64_t)function->wrapper;
    return 0;
}

uint64_t dh_unwrap(uint64_t address)
{
    if (dh_is_own_code(address))
        EACH_FUNCTION(function)
    if ((uint64_t)function->wrapper == address)
        return (uint64_t)function->address;
    return address;
}

void dh_patcher_finish(struct dh_patcher *patcher)
{
    if (patcher->end && !(patcher->protection & PROT_WRITE))
        dh_protect((void *)patcher->start, patcher->end - patcher->start, patcher->protection);
    patcher->start = patcher->end = 0;
}

/* The loader has made the whole pages of the RELRO segment read-only. That starts a writable segment. */
static void find_pages(struct dh_patcher *patcher, uint64_t address)
{
    const struct dh_dso *dso = patcher->dso;
    for (const Elf64_Phdr *segment = dso->segments; segment < dso->segments + dso->segment_count; segment++) {
        bool is_relro = segment->p_type == PT_GNU_RELRO;
        uint64_t start = (dso->bias + segment->p_vaddr) & -(uint64_t)DH_PAGE;
        uint64_t end = (dso->bias + segment->p_vaddr + segment->p_memsz + (is_relro ? 0 : DH_PAGE - 1)) &
                       -(uint64_t)DH_PAGE;
        if (is_relro && address >= end)
            patcher->start = dh_max(patcher->start, end);
        if ((!is_relro && (segment->p_type != PT_LOAD || patcher->end)) || address < start || address >= end)
            continue;
        patcher->start = start;
        patcher->end = end;
        patcher->protection = PROT_READ | (segment->p_flags & PF_X ? PROT_EXEC : 0) |
                              (segment->p_flags & PF_W && !is_relro ? PROT_WRITE : 0);
    }
}

bool dh_patcher_open(struct dh_patcher *patcher, const void *address)
{
    if ((uint64_t)address >= patcher->start && (uint64_t)address < patcher->end)
        return true;
    dh_patcher_finish(patcher);
    find_pages(patcher, (uint64_t)address);
    if (patcher->end &&
        (patcher->protection & PROT_WRITE ||
         dh_protect((void *)patcher->start, patcher->end - patcher->start, patcher->protection | PROT_WRITE)))
        return true;
    patcher->start = patcher->end = 0;
    patcher->has_failed = true;
    return false;
}

void dh_patch_symbol(struct dh_patcher *patcher, Elf64_Sym *symbol, uint64_t address)
{
    if (!dh_patcher_open(patcher, symbol))
        return;
    symbol->st_info = (unsigned char)ELF64_ST_INFO(ELF64_ST_BIND(symbol->st_info), STT_FUNC);
    symbol->st_value = address - patcher->dso->bias;
}

enum { BUCKET_BITS = 11 };

struct redirection {
    uint16_t by_address[1 << BUCKET_BITS]; /* the index of each redirected function, plus 1 */
    struct dh_patcher patcher;
};

static size_t first_bucket(uint64_t address)
{
    return address * UINT64_C(0x9E3779B97F4A7C15) >> (64 - BUCKET_BITS);
}

static size_t next_bucket(size_t bucket)
{
    return (bucket + 1) % (1 << BUCKET_BITS);
}

/* Versions that share their code share the wrapper. */
static void redirect_symbols(struct redirection *redirection, const struct dh_libc_function *function)
{
    uint64_t value = symbol_of(function)->st_value;
    for (Elf64_Sym *symbol = NULL; (symbol = dh_dso_next_version(&libc, function->name, symbol));)
        if (symbol->st_value == value)
            dh_patch_symbol(&redirection->patcher, symbol, (uint64_t)function->wrapper);
    size_t bucket = first_bucket((uint64_t)function->address);
    while (redirection->by_address[bucket])
        bucket = next_bucket(bucket);
    redirection->by_address[bucket] = (uint16_t)(function - __start_dh_imports + 1);
}

/* Several functions can have one address, as memcpy and memmove do. */
static void redirect_relocation(const Elf64_Rela *relocation, void *context)
{
    struct redirection *redirection = context;
    struct dh_patcher *patcher = &redirection->patcher;
    const struct dh_dso *dso = patcher->dso;
    if (!DH_RELOCATION_IS_ADDRESS(ELF64_R_TYPE(relocation->r_info)))
        return;
    uint64_t *slot = (uint64_t *)(dso->bias + relocation->r_offset);
    for (size_t bucket = first_bucket(*slot); redirection->by_address[bucket]; bucket = next_bucket(bucket)) {
        const struct dh_libc_function *function = &__start_dh_imports[redirection->by_address[bucket] - 1];
        if (*slot == (uint64_t)function->address &&
            strcmp(function->name, dso->strings + dso->symbols[ELF64_R_SYM(relocation->r_info)].st_name) ==
                0) {
            if (dh_patcher_open(patcher, slot))
                *slot = (uint64_t)function->wrapper;
            return;
        }
    }
}

static bool redirect_relocations(const struct dh_dso *dso, void *context)
{
    struct redirection *redirection = context;
    redirection->patcher.dso = dso;
    if (!dso->is_own)
        dh_each_relocation(dso, redirect_relocation, redirection);
    dh_patcher_finish(&redirection->patcher);
    return false;
}

bool dh_redirect_libc(enum dh_need need)
{
    /* The runtime was loaded too late to see the program's heap, and so has no business in its calls. */
    if (!comes_before_libc)
        return true;
    struct redirection redirection = {.patcher.dso = &libc};
    EACH_FUNCTION(function)
    if (function->address && function->need <= need)
        redirect_symbols(&redirection, function);
    dh_patcher_finish(&redirection.patcher);
    dh_each_dso(redirect_relocations, &redirection);
    return !redirection.patcher.has_failed;
}
