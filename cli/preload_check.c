#include "preload_check.h"

#include "base/executable.h"
#include "cli.h"

#include <fcntl.h>
#include <gelf.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static bool section_names(Elf *elf, Elf_Scn *section, unsigned type, const char *const *prefixes)
{
    GElf_Shdr header;
    if (!gelf_getshdr(section, &header) || header.sh_type != type)
        return false;
    Elf_Data *data = elf_getdata(section, NULL);
    GElf_Dyn entry;
    GElf_Sym symbol;
    for (int i = 0; type == SHT_DYNAMIC && gelf_getdyn(data, i, &entry); i++)
        if (entry.d_tag == DT_NEEDED &&
            dh_has_any_prefix(elf_strptr(elf, header.sh_link, entry.d_un.d_val), prefixes))
            return true;
    for (int i = 0; type != SHT_DYNAMIC && gelf_getsym(data, i, &symbol); i++)
        if (symbol.st_shndx != SHN_UNDEF &&
            dh_has_any_prefix(elf_strptr(elf, header.sh_link, symbol.st_name), prefixes))
            return true;
    return false;
}

/* Whether a section of this type needs a library, or defines a symbol, that starts with one of `prefixes`. */
static bool names(Elf *elf, unsigned type, const char *const *prefixes)
{
    for (Elf_Scn *section = NULL; (section = elf_nextscn(elf, section));)
        if (section_names(elf, section, type, prefixes))
            return true;
    return false;
}

static bool has_sanitizer(Elf *elf)
{
    static const char *const libraries[] = {"libasan.",         "liblsan.",         "libtsan.", "libhwasan.",
                                            "libclang_rt.asan", "libclang_rt.tsan", NULL};
    static const char *const symbols[] = {"__asan_init", "__msan_init", "__tsan_init", "__lsan_init", NULL};
    /* The full symbol table can be huge, so it is read only for a program that has its own malloc. */
    return names(elf, SHT_DYNAMIC, libraries) ||
           (names(elf, SHT_DYNSYM, (const char *[]){"malloc", NULL}) &&
            (names(elf, SHT_DYNSYM, symbols) || names(elf, SHT_SYMTAB, symbols)));
}

static bool is_sanitized(const char *path)
{
    elf_version(EV_CURRENT);
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return false;
    Elf *elf = elf_begin(fd, ELF_C_READ_MMAP, NULL);
    bool has = elf && has_sanitizer(elf);
    elf_end(elf);
    close(fd);
    return has;
}

void dh_require_preloadable(const char *path)
{
    char program[PATH_MAX];
    snprintf(program, sizeof program, "%s", path);
    const char *reason = dh_why_not_preloadable(program);
    if (!reason && is_sanitized(program))
        reason = "it is built with a sanitizer, which has its own malloc; use a build without -fsanitize";
    if (reason)
        dh_fail(&dh_cli_arena, "cannot check %.200s: %s", program, reason);
}
