/* What one pass over a file's DWARF finds: its global variables, and where its types are declared. */
#ifndef DH_READERS_DWARF_INDEX_H
#define DH_READERS_DWARF_INDEX_H

#include "readers/elf_files.h"

#include <elfutils/libdw.h>
#include <stdbool.h>
#include <stdint.h>

struct dh_global {
    uint64_t address; /* as the ELF file has it */
    Dwarf_Die die;
};

struct dh_dwarf_index {
    struct dh_arena *arena;
    DH_ARRAY(struct dh_global) globals; /* by address */
    struct dh_map scopes;               /* from an entry's address to a prefix such as "app::" */
    struct dh_map definitions;          /* from the hash of a qualified name to a Dwarf_Die */
    struct dh_map extensions;           /* for dh_is_start_of_struct */
    struct dh_map type_infos;           /* the cache of types.c, by an entry's address */
    bool is_damaged;
};

/* Built once for each file, and empty if it has no debug information. Errors are raised on `arena`. */
struct dh_dwarf_index *dh_dwarf_index_of(struct dh_arena *arena, struct dh_file *file);

/* "app::Widget", or NULL for a type with no name. */
const char *dh_qualified_name(struct dh_dwarf_index *dwarf_index, Dwarf_Die *die);

/* The complete struct or class with that name, or NULL if there is none, or two that differ. */
Dwarf_Die *dh_definition_of(const struct dh_dwarf_index *dwarf_index, const char *name);

/* Whether a C struct that may have `size` bytes starts with `base`, which is how C inherits. */
bool dh_is_start_of_struct(const struct dh_dwarf_index *dwarf_index, Dwarf_Die *base, uint64_t size);

bool dh_is_struct_tag(int tag);

#endif
