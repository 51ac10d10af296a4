#include "runtime/stacks/modules.h"

#include "runtime/os/lock.h"
#include "runtime/os/pages.h"

#include <crtdbg/paths.h>
#include <dlfcn.h>
#include <sys/auxv.h>
#include <unistd.h>

uint32_t dh_module_epoch;

static char program_path[__CRT_PATH_MAX];

void dh_modules_init(void)
{
    if (readlink("/proc/self/exe", program_path, sizeof program_path - 1) <= 0)
        __crt_absolute(program_path, (const char *)getauxval(AT_EXECFN));
}

static void read_build_id(struct dh_module *module, const Elf64_Phdr *segment)
{
    const char *at = (const char *)(module->bias + segment->p_vaddr);
    const char *end = at + segment->p_filesz;
    uint64_t alignment = dh_max(segment->p_align, 4);
    while (at + sizeof(Elf64_Nhdr) <= end) {
        const Elf64_Nhdr *note = (const Elf64_Nhdr *)at;
        const char *content = at + dh_round_up(sizeof *note + note->n_namesz, alignment);
        at = content + dh_round_up(note->n_descsz, alignment);
        if (note->n_type == NT_GNU_BUILD_ID && note->n_namesz == sizeof "GNU" && at <= end) {
            module->build_id_size = (uint32_t)dh_min(note->n_descsz, DH_BUILD_ID_MAX);
            memcpy(module->build_id, content, module->build_id_size);
        }
    }
}

static void find_segments(struct dh_rt_module *module, const struct dl_find_object *found)
{
    const Elf64_Ehdr *header = found->dlfo_map_start;
    if (module->desc.is_program) {
        module->segments = (const Elf64_Phdr *)getauxval(AT_PHDR);
        module->segment_count = getauxval(AT_PHNUM);
    } else if (memcmp(header->e_ident, ELFMAG, SELFMAG) == 0) {
        module->segments = (const Elf64_Phdr *)((const char *)header + header->e_phoff);
        module->segment_count = header->e_phnum;
    }
}

static struct dh_rt_module describe(const struct dl_find_object *found)
{
    const struct link_map *link = found->dlfo_link_map;
    struct dh_rt_module module = {
        .desc = {link->l_addr, (uint64_t)found->dlfo_map_start, (uint64_t)found->dlfo_map_end,
                 .is_program = !*link->l_name},
        .link = link,
        .kind =
            dh_is_own_code((uint64_t)found->dlfo_map_start) ? DH_MODULE_OWN : dh_module_kind_of(link->l_name),
        .unwind_index = found->dlfo_eh_frame,
    };
    find_segments(&module, found);
    for (const Elf64_Phdr *segment = module.segments; segment < module.segments + module.segment_count;
         segment++)
        if (segment->p_type == PT_NOTE)
            read_build_id(&module.desc, segment);
    return module;
}

static const char *path_of(const struct link_map *link)
{
    static char absolute[__CRT_PATH_MAX];
    if (!*link->l_name)
        return program_path;
    bool is_relative = *link->l_name != '/' && strchr(link->l_name, '/');
    return is_relative && __crt_absolute(absolute, link->l_name) ? absolute : link->l_name;
}

static bool is_reloaded(const struct dh_rt_module *closed, const struct dh_rt_module *opened,
                        const char *path)
{
    return !closed->link && closed->desc.bias == opened->desc.bias && opened->desc.build_id_size &&
           memcmp(closed->desc.build_id, opened->desc.build_id, DH_BUILD_ID_MAX) == 0 &&
           strcmp((const char *)closed->desc.path, path) == 0;
}

__attribute__((noinline)) static uint32_t add_module(const struct dl_find_object *found)
{
    struct dh_rt_module module = describe(found);
    const char *path = path_of(module.link);
    uint32_t index = 1;
    for (; index <= dh_heap_descriptor.module_count; index++) {
        struct dh_rt_module *known = dh_modules[index];
        if (known->link == module.link)
            return index;
        if (is_reloaded(known, &module, path)) {
            module.desc.path = known->desc.path;
            *known = module;
            return index;
        }
    }
    struct dh_rt_module *stored =
        index < DH_MAX_MODULES ? dh_internal_alloc(sizeof module + strlen(path) + 1) : NULL;
    if (!stored)
        return 0;
    module.desc.path = (uint64_t)memcpy(stored + 1, path, strlen(path) + 1);
    *stored = module;
    dh_modules[index] = stored;
    __atomic_store_n(&dh_heap_descriptor.module_count, index, __ATOMIC_RELEASE);
    return index;
}

static uint32_t index_of(const void *link)
{
    for (uint32_t index = (uint32_t)__atomic_load_n(&dh_heap_descriptor.module_count, __ATOMIC_ACQUIRE);
         index; index--)
        if (dh_modules[index]->link == link)
            return index;
    return 0;
}

uint32_t dh_module_at(uint64_t address)
{
    struct dl_find_object found;
    if (_dl_find_object((void *)address, &found) != 0)
        return 0;
    uint32_t index = index_of(found.dlfo_link_map);
    bool taken = !index && dh_lock();
    if (index || !(taken || dh_tls.locked_outside_heap_call))
        return index;
    int saved = errno;
    index = add_module(&found);
    errno = saved;
    dh_unlock_if(taken);
    return index;
}

bool dh_module_close(const void *link)
{
    uint32_t index = index_of(link);
    if (!index)
        return false;
    dh_modules[index]->link = NULL;
    dh_modules[index]->desc.unloaded_at = (uint64_t)_lRequestCurr;
    return true;
}
