#include "enterable.h"

#include "cli.h"

#include <fcntl.h>
#include <gelf.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

enum { INTERPRETERS_MAX = 4 };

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

static const char *loader_of(Elf *elf)
{
    size_t size = 0;
    const char *bytes = elf_rawfile(elf, &size);
    GElf_Phdr segment;
    for (int i = 0; bytes && gelf_getphdr(elf, i, &segment); i++)
        if (segment.p_type == PT_INTERP && segment.p_offset < size &&
            memchr(bytes + segment.p_offset, '\0', size - segment.p_offset))
            return bytes + segment.p_offset;
    return NULL;
}

static const char *obstacle_in(Elf *elf, const char *path)
{
    GElf_Ehdr header;
    if (!gelf_getehdr(elf, &header))
        return NULL;
    if (gelf_getclass(elf) != ELFCLASS64)
        return "it is a 32-bit program, and dbgheap is for x86-64; build it for that";
    if (header.e_machine != EM_X86_64)
        return "it is not an x86-64 program";
    const char *loader = loader_of(elf);
    if (!loader && !strstr(path, "ld-linux"))
        return "it is statically linked, so nothing can be preloaded; link it dynamically";
    if (loader && strstr(loader, "ld-musl"))
        return "it uses musl, and dbgheap needs glibc";
    if (has_sanitizer(elf))
        return "it is built with a sanitizer, which has its own malloc; use a build without -fsanitize";
    return NULL;
}

static const char *obstacle_in_mode(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return NULL;
    if (((status.st_mode & S_ISUID) && status.st_uid != getuid()) ||
        ((status.st_mode & S_ISGID) && status.st_gid != getgid()))
        return "it is setuid or setgid, so the loader ignores LD_PRELOAD; run a copy without that bit";
    if (getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0)
        return "it has file capabilities, so the loader ignores LD_PRELOAD; run a copy";
    return NULL;
}

/* The interpreter on a script's first line, or NULL. */
static const char *interpreter_of(int file)
{
    char line[256] = "";
    if (pread(file, line, sizeof line - 1, 0) < 2 || strncmp(line, "#!", 2) != 0)
        return NULL;
    const char *name = line + 2 + strspn(line + 2, " \t");
    return dh_copy_string(&dh_cli_arena, name, strcspn(name, " \t\r\n"));
}

void dh_require_enterable(const char *path)
{
    elf_version(EV_CURRENT);
    for (int depth = 0; path && depth <= INTERPRETERS_MAX; depth++) {
        int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
        const char *interpreter = file >= 0 ? interpreter_of(file) : NULL;
        Elf *elf = file >= 0 && !interpreter ? elf_begin(file, ELF_C_READ_MMAP, NULL) : NULL;
        const char *obstacle = interpreter ? NULL : obstacle_in_mode(path);
        if (!obstacle && elf)
            obstacle = obstacle_in(elf, path);
        elf_end(elf);
        if (file >= 0)
            close(file);
        if (obstacle)
            dh_fail(&dh_cli_arena, "cannot check %.200s: %s", path, obstacle);
        path = interpreter;
    }
}
