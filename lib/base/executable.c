#include "base/executable.h"

#include "arch/arch.h"
#include "base/strings.h"

#include <elf.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

enum { INTERPRETERS_MAX = 4, LINE_MAX_BYTES = 256 };

static bool is_runnable(const char *path, bool *is_denied)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return false;
    bool runnable = S_ISREG(status.st_mode) && access(path, X_OK) == 0;
    *is_denied |= !runnable;
    return runnable;
}

bool dh_search_program(char *path, const char *name, const char *search_path, bool *is_denied)
{
    if (strchr(name, '/'))
        return snprintf(path, PATH_MAX, "%s", name) < PATH_MAX && is_runnable(path, is_denied);
    for (const char *at = search_path ? search_path : "/usr/bin:/bin"; *name; at++) {
        int length = (int)strcspn(at, ":");
        if (snprintf(path, PATH_MAX, "%.*s/%s", length ? length : 1, length ? at : ".", name) < PATH_MAX &&
            is_runnable(path, is_denied))
            return true;
        if (!*(at += length))
            break;
    }
    return false;
}

/* Copies the path of the dynamic loader to loader[LINE_MAX_BYTES]. It stays empty for a static program. */
static void read_loader(int fd, const Elf64_Ehdr *header, char *loader)
{
    Elf64_Phdr segment;
    for (size_t i = 0;
         i < header->e_phnum &&
         pread(fd, &segment, sizeof segment, (off_t)(header->e_phoff + i * sizeof segment)) == sizeof segment;
         i++)
        if (segment.p_type == PT_INTERP && pread(fd, loader, LINE_MAX_BYTES - 1, (off_t)segment.p_offset) > 0)
            return;
}

static const char *check_elf_header(int fd, const char *path)
{
    Elf64_Ehdr header;
    char loader[LINE_MAX_BYTES] = "";
    if (pread(fd, &header, sizeof header, 0) != sizeof header || memcmp(header.e_ident, ELFMAG, SELFMAG) != 0)
        return NULL;
    if (header.e_ident[EI_CLASS] != ELFCLASS64)
        return "it is a 32-bit program, and dbgheap is for " DH_ARCH_NAME "; build it for that";
    if (header.e_machine != DH_ELF_MACHINE)
        return "it is not an " DH_ARCH_NAME " program";
    read_loader(fd, &header, loader);
    if (!*loader && !strstr(path, "ld-linux"))
        return "it is statically linked, so nothing can be preloaded; link it dynamically";
    return strstr(loader, "ld-musl") ? "it uses musl, and dbgheap needs glibc" : NULL;
}

static const char *check_privileges(const char *path)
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

static bool take_interpreter(int fd, char *path)
{
    char line[LINE_MAX_BYTES] = "";
    if (pread(fd, line, sizeof line - 1, 0) < 2 || !dh_starts_with(line, "#!"))
        return false;
    const char *name = line + 2 + strspn(line + 2, " \t");
    snprintf(path, PATH_MAX, "%.*s", (int)strcspn(name, " \t\r\n"), name);
    return true;
}

const char *dh_why_not_preloadable(char *path)
{
    const char *reason = NULL;
    bool is_script = true;
    for (int depth = 0; is_script && depth <= INTERPRETERS_MAX; depth++) {
        int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
        is_script = take_interpreter(fd, path);
        if (!is_script && !(reason = check_privileges(path)))
            reason = check_elf_header(fd, path);
        if (fd >= 0)
            close(fd);
    }
    return reason;
}
