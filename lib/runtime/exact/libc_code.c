#include "runtime/exact/libc_code.h"

#include "arch/arch.h"
#include "base/mappings.h"
#include "base/strings.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/dso.h"
#include "runtime/os/pages.h"
#include "runtime/os/process.h"
#include "runtime/stacks/cfi.h"

#include <dlfcn.h>
#include <string.h>
#include <sys/mman.h>

enum { FUNCTIONS_MAX = 256 };

static struct dh_dso libc, own;
static struct dl_find_object libc_module, loader_module;
static uint64_t string_functions[FUNCTIONS_MAX]; /* where each starts */
static size_t string_function_count;

static bool find_dsos(const struct dh_dso *dso, void *unused)
{
    (void)unused;
    if (dso->is_own)
        own = *dso;
    else if (!libc.symbols && dh_dso_find(dso, "gnu_get_libc_version"))
        libc = *dso;
    return own.symbols && libc.symbols;
}

uint64_t dh_find_libc_symbol(const char *name)
{
    if (!libc.symbols)
        dh_each_dso(find_dsos, NULL);
    return dh_dso_address(&libc, name);
}

static bool contains(const struct dl_find_object *module, uint64_t code)
{
    return code >= (uint64_t)module->dlfo_map_start && code < (uint64_t)module->dlfo_map_end;
}

static uint64_t libc_function_at(uint64_t code)
{
    return contains(&libc_module, code) ? dh_cfi_function(libc_module.dlfo_eh_frame, code) : 0;
}

static bool is_string_function(uint64_t function)
{
    for (size_t i = 0; function && i < string_function_count; i++)
        if (string_functions[i] == function)
            return true;
    return false;
}

static void add_string_function(uint64_t code)
{
    uint64_t function = libc_function_at(code);
    if (function && !is_string_function(function) && string_function_count < FUNCTIONS_MAX)
        string_functions[string_function_count++] = function;
}

/* String functions jump into one another. They reach any other function through the PLT. */
bool dh_is_checked_code(uint64_t code, uint64_t from)
{
    if (contains(&libc_module, from))
        add_string_function(code);
    return !dh_is_own_code(code) && !contains(&loader_module, code) &&
           !is_string_function(libc_function_at(code));
}

/* The checked call for the function that `resolver` picks, or 0. libc may give memcmp a length beyond the
 * first difference, so that is left alone, like the aliases. */
static uint64_t checked_call_for(uint64_t resolver)
{
    static const char *const left_alone[] = {"_", "index", "rindex", "bcmp", "memcmp", "wmemcmp", NULL};
    size_t count = dh_dso_symbol_count(&libc);
    for (const Elf64_Sym *symbol = libc.symbols; symbol < libc.symbols + count; symbol++) {
        const char *name = libc.strings + symbol->st_name;
        if (symbol->st_value == resolver && ELF64_ST_TYPE(symbol->st_info) == STT_GNU_IFUNC &&
            !dh_has_any_prefix(name, left_alone))
            return dh_dso_address(&own, name);
    }
    return 0;
}

static struct dh_addr_range relro_pages(void)
{
    for (const Elf64_Phdr *segment = libc.segments; segment < libc.segments + libc.segment_count; segment++)
        if (segment->p_type == PT_GNU_RELRO)
            return (struct dh_addr_range){(libc.bias + segment->p_vaddr) & -(uint64_t)DH_PAGE,
                                          (libc.bias + segment->p_vaddr + segment->p_memsz) &
                                              -(uint64_t)DH_PAGE};
    return (struct dh_addr_range){0, 0};
}

/* libc calls its string functions through slots that have an IRELATIVE relocation. */
static void redirect_slots(int64_t table_tag, int64_t size_tag, bool redirects)
{
    const Elf64_Rela *entries = dh_dso_table(&libc, table_tag);
    size_t count = dh_dso_value(&libc, size_tag) / sizeof *entries;
    for (const Elf64_Rela *entry = entries; entries && entry < entries + count; entry++) {
        if (ELF64_R_TYPE(entry->r_info) != DH_RELOCATION_IRELATIVE)
            continue;
        uint64_t *slot = (uint64_t *)(libc.bias + entry->r_offset);
        uint64_t checked_call = redirects ? checked_call_for((uint64_t)entry->r_addend) : 0;
        add_string_function(*slot);
        if (checked_call)
            *slot = checked_call;
    }
}

void dh_libc_code_init(void)
{
    _dl_find_object((void *)dh_find_libc_symbol("gnu_get_libc_version"), &libc_module);
    _dl_find_object((void *)dh_find_symbol("__tls_get_addr"), &loader_module);
    size_t count = dh_dso_symbol_count(&libc);
    for (const Elf64_Sym *symbol = libc.symbols; symbol < libc.symbols + count; symbol++)
        if (ELF64_ST_TYPE(symbol->st_info) == STT_GNU_IFUNC)
            add_string_function(dh_dso_address(&libc, libc.strings + symbol->st_name));
    struct dh_addr_range relro = relro_pages();
    void *start = (void *)relro.start;
    bool redirects =
        dh_process.checks_calls && dh_protect(start, relro.end - relro.start, PROT_READ | PROT_WRITE);
    redirect_slots(DT_RELA, DT_RELASZ, redirects);
    redirect_slots(DT_JMPREL, DT_PLTRELSZ, redirects);
    dh_protect(start, relro.end - relro.start, PROT_READ);
}
