#include "runtime/os/exe_symtab.h"

#include "base/procfs.h"

#include <elf.h>
#include <errno.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

struct image {
    const char *bytes;
    uint64_t size;
};

static const void *part_of(struct image image, uint64_t offset, uint64_t length)
{
    return offset <= image.size && length <= image.size - offset ? image.bytes + offset : NULL;
}

static uint64_t search_table(struct image image, const Elf64_Shdr *table, const Elf64_Shdr *names,
                             const char *name)
{
    const Elf64_Sym *symbols = part_of(image, table->sh_offset, table->sh_size);
    const char *strings = part_of(image, names->sh_offset, names->sh_size);
    const char *found = symbols && strings ? memmem(strings, names->sh_size, name, strlen(name) + 1) : NULL;
    for (size_t i = 0; found && i < table->sh_size / sizeof *symbols; i++)
        if (symbols[i].st_name == found - strings && symbols[i].st_shndx != SHN_UNDEF &&
            ELF64_ST_TYPE(symbols[i].st_info) == STT_FUNC)
            return symbols[i].st_value;
    return 0;
}

/* The file is not the program's if the loader was run by name, and then its headers differ. */
static uint64_t search(struct image image, const char *name)
{
    const Elf64_Ehdr *header = part_of(image, 0, sizeof *header);
    const Elf64_Shdr *sections =
        header ? part_of(image, header->e_shoff, header->e_shnum * sizeof *sections) : NULL;
    const void *segments =
        header ? part_of(image, header->e_phoff, header->e_phnum * sizeof(Elf64_Phdr)) : NULL;
    if (!sections || !segments || header->e_phnum != getauxval(AT_PHNUM) ||
        memcmp(segments, (void *)getauxval(AT_PHDR), header->e_phnum * sizeof(Elf64_Phdr)) != 0)
        return 0;
    for (const Elf64_Shdr *table = sections; table < sections + header->e_shnum; table++) {
        uint64_t value = table->sh_type == SHT_SYMTAB && table->sh_link < header->e_shnum
                             ? search_table(image, table, &sections[table->sh_link], name)
                             : 0;
        if (value)
            return value + getauxval(AT_ENTRY) - header->e_entry;
    }
    return 0;
}

uint64_t dh_find_in_executable(const char *name)
{
    int saved = errno;
    struct stat status = {0};
    int fd = dh_proc_open(0, "exe");
    void *bytes = fd >= 0 && fstat(fd, &status) == 0
                      ? mmap(NULL, (size_t)status.st_size, PROT_READ, MAP_PRIVATE, fd, 0)
                      : MAP_FAILED;
    uint64_t address =
        bytes == MAP_FAILED ? 0 : search((struct image){bytes, (uint64_t)status.st_size}, name);
    if (bytes != MAP_FAILED)
        munmap(bytes, (size_t)status.st_size);
    if (fd >= 0)
        close(fd);
    errno = saved;
    return address;
}
