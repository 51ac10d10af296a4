/* Puts the runtime's wrappers in front of libc's functions.
 *
 * Exporting the wrappers would capture another library's own function of the same name, and every version of
 * a symbol. So the runtime patches libc's dynamic symbols instead, which covers all later lookups, and then
 * the relocations that are bound already. Whatever did not resolve to libc stays as it is. */
#ifndef DH_OS_REDIRECT_H
#define DH_OS_REDIRECT_H

#include "base/basics.h"
#include "runtime/os/dso.h"

/* When a wrapper is needed. Each case includes the ones before it. */
enum dh_need {
    DH_NEEDED_ALWAYS,
    DH_NEEDED_FOR_GUARD_PAGES, /* the function passes the program's memory to the kernel */
    DH_NEEDED_FOR_CHECKS,
    DH_NO_WRAPPER,
};

struct dh_libc_function {
    void *address; /* libc's; NULL if this libc lacks it */
    const char *name;
    void (*wrapper)(void);
    uint8_t need;
    bool is_old_version; /* the one that is not the default, and behaves differently */
} __attribute__((aligned(32)));

/* The linker collects these in one section, so that no central list of names is needed. */
#define DH_LIBC_FUNCTION(variable, ...) \
    static struct dh_libc_function variable __attribute__((section("dh_imports"), used)) = {NULL, __VA_ARGS__}

/* Finds all their addresses. It comes first at start-up. */
void dh_resolve_libc_functions(void);

DH_INLINE void *dh_libc_address(const struct dh_libc_function *function)
{
    if (DH_UNLIKELY(!function->address))
        dh_resolve_libc_functions();
    return function->address;
}

const struct dh_dso *dh_libc(void);

/* Installs the wrappers up to `need`. False if the system forbids that. */
bool dh_redirect_libc(enum dh_need need);
/* The wrapper for the default version of a function, or 0. */
uint64_t dh_wrapper_of(const char *name);
/* libc's own function, for the address that a lookup in libc has given. */
uint64_t dh_unwrap(uint64_t address);

/* Changes words of a DSO that may be read-only. Zero it first, set `dso`, and finish it afterwards. */
struct dh_patcher {
    const struct dh_dso *dso;
    uint64_t start, end; /* of the pages that are writable for now */
    int protection;      /* that they had */
    bool has_failed;
};
/* Returns false if `address` cannot be made writable. */
bool dh_patcher_open(struct dh_patcher *patcher, const void *address);
void dh_patcher_finish(struct dh_patcher *patcher);
/* Makes later lookups of a function find `address`. */
void dh_patch_symbol(struct dh_patcher *patcher, Elf64_Sym *symbol, uint64_t address);

#endif
