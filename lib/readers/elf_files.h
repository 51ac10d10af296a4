/* The ELF files of a process's modules, opened through libdw. They stay open, so a debugger reads each only
 * once. */
#ifndef DH_READERS_ELF_FILES_H
#define DH_READERS_ELF_FILES_H

#include "readers/target.h"

#include <elfutils/libdwfl.h>
#include <stddef.h>

struct dh_file {
    const char *path;
    Elf *elf; /* NULL if there is no such file */
    time_t changed;
    Dwfl_Module *module;    /* at the addresses that the file itself uses */
    struct dh_map frames;   /* the cache of symbols.c, by address */
    void *dwarf_index;      /* the cache of dwarf_index.c */
    struct dh_arena *arena; /* lives as long as the file */
};

/* What is known of the file that a process had loaded. */
struct dh_file_identity {
    const char *path;
    bool is_program;
    const uint8_t *build_id;
    size_t build_id_size;
    const void *first_page; /* as loaded, or NULL */
    uint64_t address;       /* of that page while the file is still loaded, or 0 */
};

/* These never return NULL; check `elf`. The second also tries the target's exe and sysroot, and warns once
 * about a file that is missing or has another build id. */
struct dh_file *dh_file_open(struct dh_arena *arena, const char *path);
struct dh_file *dh_file_find(struct dh_target *target, struct dh_file_identity identity);

bool dh_file_matches(const struct dh_file *file, struct dh_file_identity identity);

/* The first mapping of the program, which lies below its libraries; NULL if there is none. */
const struct dh_mapping *dh_program_mapping(const dh_mappings *mappings);
/* The file of a module's first mapping; NULL if that is no ELF file. */
struct dh_file *dh_file_of_mapping(struct dh_target *target, const dh_mappings *mappings,
                                   const struct dh_mapping *first);
/* The file of the module that contains `address`, or NULL. *offset becomes the address as the ELF file has
 * it. */
struct dh_file *dh_file_at(struct dh_target *target, const dh_mappings *mappings, uint64_t address,
                           uint64_t *offset, const char **path);

/* libdwfl's callbacks. They find separate debug files, and use debuginfod only if DBGHEAP_DEBUGINFOD is
 * set. */
extern const Dwfl_Callbacks dh_dwfl_callbacks;

#endif
