#include "readers/elf_files.h"

#include "base/basics.h"
#include "base/procfs.h"
#include "base/strings.h"
#include "base/text.h"
#include "format/layout.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

static struct dh_arena files_arena;
static struct dh_map open_files;
static struct dh_file no_file;
static char *search_path;

#define DH_DEBUG_DIRECTORIES_VARIABLE "DBGHEAP_DEBUG_DIRECTORIES"

static int find_debug_file(Dwfl_Module *module, void **user, const char *name, Dwarf_Addr base,
                           const char *file, const char *link, GElf_Word checksum, char **found)
{
    static const char variable[] = "DEBUGINFOD_URLS";
    const char *urls = getenv("DBGHEAP_DEBUGINFOD") ? NULL : getenv(variable);
    char *hidden = urls ? strdup(urls) : NULL;
    if (hidden)
        unsetenv(variable);
    char directories[PATH_MAX];
    const char *more = getenv(DH_DEBUG_DIRECTORIES_VARIABLE);
    snprintf(directories, sizeof directories, ":.debug:/usr/lib/debug:%s", more ? more : "");
    search_path = directories;
    int result = dwfl_standard_find_debuginfo(module, user, name, base, file, link, checksum, found);
    if (hidden)
        setenv(variable, hidden, 1);
    search_path = NULL;
    free(hidden);
    return result;
}

const Dwfl_Callbacks dh_dwfl_callbacks = {
    .find_elf = dwfl_build_id_find_elf,
    .find_debuginfo = find_debug_file,
    .debuginfo_path = &search_path,
    .section_address = dwfl_offline_section_address,
};

static void load(struct dh_file *file)
{
    Dwfl *session = dwfl_begin(&dh_dwfl_callbacks);
    /* A separate debug file is sought beside the real path. */
    char *real = realpath(file->path, NULL);
    const char *path = real && !strstr(real, " (deleted)") ? real : file->path;
    file->module = session ? dwfl_report_elf(session, path, path, -1, 0, true) : NULL;
    free(real);
    GElf_Addr bias;
    if (file->module && dwfl_report_end(session, NULL, NULL) == 0)
        file->elf = dwfl_module_getelf(file->module, &bias);
    if (!file->elf)
        dwfl_end(session);
}

struct dh_file *dh_file_open(struct dh_arena *arena, const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return &no_file;
    uint64_t key = dh_hash_word(dh_hash_word(status.st_dev, status.st_ino), (uint64_t)status.st_size);
    key = dh_hash_word(dh_hash_word(key, (uint64_t)status.st_mtim.tv_sec), (uint64_t)status.st_mtim.tv_nsec);
    key = dh_hash_string(key, getenv(DH_DEBUG_DIRECTORIES_VARIABLE));
    files_arena.on_failure = arena->on_failure;
    void **known = dh_map_at(&files_arena, &open_files, key >> 1);
    if (!*known) {
        struct dh_file *file = DH_ARENA_NEW(&files_arena, struct dh_file);
        *file = (struct dh_file){.path = dh_copy_string(&files_arena, path, strlen(path)),
                                 .changed = status.st_mtime,
                                 .arena = &files_arena};
        load(file);
        *known = file;
    }
    return *known;
}

bool dh_file_matches(const struct dh_file *file, struct dh_file_identity identity)
{
    const unsigned char *id = NULL;
    GElf_Addr address = 0;
    int length = file->elf ? dwfl_module_build_id(file->module, &id, &address) : 0;
    size_t size = length > 0 ? dh_min((size_t)length, DH_BUILD_ID_MAX) : 0;
    if (!file->elf)
        return false;
    if (identity.build_id_size)
        return size == identity.build_id_size && memcmp(id, identity.build_id, size) == 0;
    Dwarf_Addr start = 0;
    dwfl_module_info(file->module, NULL, &start, NULL, NULL, NULL, NULL, NULL);
    return !size || !identity.first_page || address + size - start > DH_PAGE ||
           memmem(identity.first_page, DH_PAGE, id, size);
}

static const char *in_sysroot(const struct dh_target *target, const char *name)
{
    return target->sysroot ? dh_sprintf(target->arena, "%s/%s", target->sysroot, name) : NULL;
}

static void warn_once(struct dh_target *target, const char *path, bool is_other_build)
{
    void **warned = dh_map_at(target->arena, &target->files, dh_hash_string(0, path) >> 1);
    if (!*warned && target->warn && *path == '/')
        target->warn(
            target,
            dh_sprintf(target->arena,
                       "%s %s, so its frames have no names; give the right file with --exe or --sysroot",
                       path,
                       is_other_build ? "has another build id than the one that was loaded" : "is missing"));
    *warned = target;
}

/* If a running process has loaded a file that is now deleted or replaced, the name that still leads to it. */
static const char *path_if_deleted(struct dh_target *target, struct dh_file_identity identity)
{
    size_t size;
    if (target->live_thread && !target->mappings.count) {
        char *text = dh_proc_read(target->arena, target->live_thread, "maps", &size);
        dh_parse_mappings(target->arena, text ? text : (char[]){""}, &target->mappings);
    }
    const struct dh_mapping *mapping = dh_mapping_at(&target->mappings, identity.address);
    if (!mapping || !dh_is_deleted(mapping))
        return NULL;
    char *path = dh_alloc(target->arena, DH_MAPPING_PATH_MAX, 1);
    dh_proc_mapping_path(target->live_thread, mapping, path);
    return path;
}

struct dh_file *dh_file_find(struct dh_target *target, struct dh_file_identity identity)
{
    const char *deleted = path_if_deleted(target, identity);
    const char *candidates[] = {identity.is_program ? target->exe : NULL, deleted,
                                in_sysroot(target, identity.path), identity.path,
                                in_sysroot(target, dh_base_name(identity.path))};
    /* Without a build id, nothing shows that the file which has taken its place is the same. */
    size_t count = deleted && !identity.build_id_size && !identity.first_page ? 2 : DH_COUNT(candidates);
    bool is_other_build = count < DH_COUNT(candidates);
    for (size_t i = 0; i < count; i++) {
        struct dh_file *file = candidates[i] ? dh_file_open(target->arena, candidates[i]) : &no_file;
        if (dh_file_matches(file, identity))
            return file;
        is_other_build |= file->elf != NULL;
    }
    warn_once(target, identity.path, is_other_build);
    return &no_file;
}

const struct dh_mapping *dh_program_mapping(const dh_mappings *mappings)
{
    DH_EACH(mapping, mappings)
        if (*mapping->path == '/')
            return mapping;
    return NULL;
}

struct dh_file *dh_file_of_mapping(struct dh_target *target, const dh_mappings *mappings,
                                   const struct dh_mapping *first)
{
    char page[DH_PAGE];
    if (!dh_read(&target->reader, first->start, page, sizeof page) || memcmp(page, ELFMAG, SELFMAG) != 0)
        return NULL;
    return dh_file_find(target, (struct dh_file_identity){.path = first->path,
                                                          .is_program = first == dh_program_mapping(mappings),
                                                          .first_page = page,
                                                          .address = first->start});
}

/* A module's .bss is an anonymous mapping, so the module is the last one that starts below the address. */
struct dh_file *dh_file_at(struct dh_target *target, const dh_mappings *mappings, uint64_t address,
                           uint64_t *offset, const char **path)
{
    const struct dh_mapping *first = NULL;
    DH_EACH(mapping, mappings)
        if (mapping->start <= address && *mapping->path == '/' &&
            (!mapping->offset && (!first || strcmp(first->path, mapping->path) != 0)))
            first = mapping;
    struct dh_file *file = first ? dh_file_of_mapping(target, mappings, first) : NULL;
    Dwarf_Addr start = 0;
    Dwarf_Addr end = 0;
    if (!file || !file->elf)
        return NULL;
    dwfl_module_info(file->module, NULL, &start, &end, NULL, NULL, NULL, NULL);
    *offset = address - first->start + start;
    *path = first->path;
    return *offset < end ? file : NULL;
}
