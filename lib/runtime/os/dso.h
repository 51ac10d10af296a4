/* Symbol lookup in the loaded executable and libraries (DSOs). dlsym and dladdr allocate and take the
 * loader's lock. dh_dso_find calls no wrapped libc function, because it is used to resolve those. */
#ifndef DH_OS_DSO_H
#define DH_OS_DSO_H

#include <link.h>
#include <stdbool.h>
#include <stdint.h>

struct dh_dso {
    const char *name;
    bool is_own;
    uint64_t bias;
    Elf64_Sym *symbols;
    const char *strings;
    const uint32_t *gnu_hash;
    const uint32_t *hash;
    const Elf64_Versym *versions;
    const Elf64_Dyn *section;
    const Elf64_Phdr *segments; /* only from dh_each_dso */
    size_t segment_count;
};

struct dh_dso dh_dso_of(const char *name, uint64_t bias, const Elf64_Dyn *section);
/* An entry of its dynamic section, as a number or as the address of a table. 0 if there is none. */
uint64_t dh_dso_value(const struct dh_dso *dso, int64_t tag);
void *dh_dso_table(const struct dh_dso *dso, int64_t tag);
size_t dh_dso_symbol_count(const struct dh_dso *dso);

/* The definition of `name` in its default version, or NULL. The second gives its address, with an IFUNC
 * resolved, or 0. */
Elf64_Sym *dh_dso_find(const struct dh_dso *dso, const char *name);
uint64_t dh_dso_address(const struct dh_dso *dso, const char *name);
/* Its definitions in all versions: the first for NULL, and NULL after the last. */
Elf64_Sym *dh_dso_next_version(const struct dh_dso *dso, const char *name, const Elf64_Sym *previous);
uint64_t dh_symbol_address(const struct dh_dso *dso, const Elf64_Sym *symbol);

/* It may skip the relative relocations. */
void dh_each_relocation(const struct dh_dso *dso, void (*visit)(const Elf64_Rela *relocation, void *context),
                        void *context);

/* Whether it depends on a library whose name starts with `prefix`. */
bool dh_dso_needs(const struct dh_dso *dso, const char *prefix);

/* Every DSO that contains cgo code exports this symbol. */
#define DH_GO_SYMBOL "_cgo_topofstack"

/* Whether the DSO that contains `address` defines `name`. */
bool dh_dso_at_defines(uint64_t address, const char *name);

/* Visits the DSOs in search order until `visit` returns true. This takes one of the loader's locks. */
void dh_each_dso(bool (*visit)(const struct dh_dso *dso, void *context), void *context);

/* The address of the first definition of `name` that is not ours, or 0. */
uint64_t dh_find_symbol(const char *name);
/* The same among the DSOs that come after the runtime. */
uint64_t dh_find_next_symbol(const char *name);

/* The number of link-map namespaces. dlmopen and auditing libraries add them. */
size_t dh_namespace_count(void);

/* The address of a function that the executable need not export, read from its file; or 0. Keeps errno. */
uint64_t dh_find_in_executable(const char *name);

#endif
