#include "runtime/exact/libc_code.h"

#include "arch/arch.h"
#include "base/strings.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/process.h"
#include "runtime/os/redirect.h"
#include "runtime/stacks/cfi.h"

#include <dlfcn.h>
#include <string.h>

enum { FUNCTIONS_MAX = 256 };

static struct dl_find_object libc_module, loader_module;
static uint64_t string_functions[FUNCTIONS_MAX]; /* where each starts */
static size_t string_function_count;

uint64_t dh_find_libc_symbol(const char *name)
{
    return dh_dso_address(dh_libc(), name);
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

bool dh_is_programs_code(uint64_t code)
{
    return !dh_is_own_code(code) && !contains(&loader_module, code);
}

/* String functions jump into one another. They reach any other function through the PLT. */
bool dh_is_checked_code(uint64_t code, uint64_t from)
{
    if (contains(&libc_module, from))
        add_string_function(code);
    return dh_is_programs_code(code) && !is_string_function(libc_function_at(code));
}

/* The checked call for the function that `resolver` picks, or 0. libc may give memcmp a length beyond the
 * first difference, so that is left alone, like the aliases. */
static uint64_t checked_call_for(uint64_t resolver)
{
    static const char *const left_alone[] = {"_", "index", "rindex", "bcmp", "memcmp", "wmemcmp", NULL};
    size_t count = dh_dso_symbol_count(dh_libc());
    for (const Elf64_Sym *symbol = dh_libc()->symbols; symbol < dh_libc()->symbols + count; symbol++) {
        const char *name = dh_libc()->strings + symbol->st_name;
        if (symbol->st_value == resolver && ELF64_ST_TYPE(symbol->st_info) == STT_GNU_IFUNC &&
            !dh_has_any_prefix(name, left_alone))
            return dh_wrapper_of(name);
    }
    return 0;
}

/* libc calls its string functions through slots that have an IRELATIVE relocation. */
static void redirect_slot(const Elf64_Rela *relocation, void *patcher)
{
    if (ELF64_R_TYPE(relocation->r_info) != DH_RELOCATION_IRELATIVE)
        return;
    uint64_t *slot = (uint64_t *)(dh_libc()->bias + relocation->r_offset);
    uint64_t checked_call = dh_process.checks_calls ? checked_call_for((uint64_t)relocation->r_addend) : 0;
    add_string_function(*slot);
    if (checked_call && dh_patcher_open(patcher, slot))
        *slot = checked_call;
}

void dh_libc_code_init(void)
{
    _dl_find_object((void *)dh_find_libc_symbol("gnu_get_libc_version"), &libc_module);
    _dl_find_object((void *)dh_find_symbol("__tls_get_addr"), &loader_module);
    size_t count = dh_dso_symbol_count(dh_libc());
    for (const Elf64_Sym *symbol = dh_libc()->symbols; symbol < dh_libc()->symbols + count; symbol++)
        if (ELF64_ST_TYPE(symbol->st_info) == STT_GNU_IFUNC)
            add_string_function(dh_dso_address(dh_libc(), dh_libc()->strings + symbol->st_name));
    struct dh_patcher patcher = {.dso = dh_libc()};
    dh_each_relocation(dh_libc(), redirect_slot, &patcher);
    dh_patcher_finish(&patcher);
}
