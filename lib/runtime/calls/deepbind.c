#include "runtime/calls/deepbind.h"

#include "base/basics.h"
#include "runtime/os/pages.h"

#include <sys/mman.h>

static const char *const c_functions[] = {"malloc",
                                          "calloc",
                                          "realloc",
                                          "reallocarray",
                                          "free",
                                          "memalign",
                                          "posix_memalign",
                                          "aligned_alloc",
                                          "valloc",
                                          "pvalloc",
                                          "malloc_usable_size",
                                          "__libc_malloc",
                                          "__libc_calloc",
                                          "__libc_realloc",
                                          "__libc_free",
                                          "__libc_memalign",
                                          NULL};

static const char *const operators[] = {"_Znwm",
                                        "_Znam",
                                        "_ZnwmSt11align_val_t",
                                        "_ZnamSt11align_val_t",
                                        "_ZdlPv",
                                        "_ZdaPv",
                                        "_ZdlPvm",
                                        "_ZdaPvm",
                                        "_ZdlPvRKSt9nothrow_t",
                                        "_ZdaPvRKSt9nothrow_t",
                                        "_ZdlPvSt11align_val_t",
                                        "_ZdaPvSt11align_val_t",
                                        "_ZdlPvmSt11align_val_t",
                                        "_ZdaPvmSt11align_val_t",
                                        "_ZdlPvSt11align_val_tRKSt9nothrow_t",
                                        "_ZdaPvSt11align_val_tRKSt9nothrow_t",
                                        NULL};

/* These are not redirected. new.c needs the library's own to catch exceptions, and they call ours anyway. */
static const char *const nothrow_operators[] = {"_ZnwmRKSt9nothrow_t", "_ZnamRKSt9nothrow_t",
                                                "_ZnwmSt11align_val_tRKSt9nothrow_t",
                                                "_ZnamSt11align_val_tRKSt9nothrow_t", NULL};

static bool defines_any(const struct dh_dso *dso, const char *const *names)
{
    while (*names && !dh_dso_find(dso, *names))
        names++;
    return *names != NULL;
}

bool dh_defines_operators(const struct dh_dso *dso)
{
    return defines_any(dso, operators) || defines_any(dso, nothrow_operators);
}

static const Elf64_Phdr *segment_with_symbols(const struct dh_dso *dso)
{
    uint64_t address = (uint64_t)dso->symbols - dso->bias;
    for (const Elf64_Phdr *segment = dso->segments; segment < dso->segments + dso->segment_count; segment++)
        if (segment->p_type == PT_LOAD && address - segment->p_vaddr < segment->p_memsz)
            return segment;
    return NULL;
}

void dh_redirect_allocator(const struct dh_dso *dso, const struct dh_dso *own, bool is_cxx)
{
    const char *const *names = is_cxx ? operators : c_functions;
    const Elf64_Phdr *segment = segment_with_symbols(dso);
    if (!segment)
        return;
    char *start = (char *)(dso->bias + segment->p_vaddr - segment->p_vaddr % DH_PAGE);
    size_t length = segment->p_memsz + segment->p_vaddr % DH_PAGE;
    int protection =
        PROT_READ | (segment->p_flags & PF_X ? PROT_EXEC : 0) | (segment->p_flags & PF_W ? PROT_WRITE : 0);
    if (!dh_protect(start, length, protection | PROT_WRITE))
        return;
    for (; *names; names++) {
        Elf64_Sym *theirs = dh_dso_find(dso, *names);
        const Elf64_Sym *ours = dh_dso_find(own, *names);
        if (theirs && ours)
            theirs->st_value = own->bias + ours->st_value - dso->bias;
    }
    dh_protect(start, length, protection);
}
