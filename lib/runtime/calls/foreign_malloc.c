#include "runtime/calls/foreign_malloc.h"

#include "base/strings.h"
#include "runtime/diagnostics/log.h"
#include "runtime/heap/spans.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/dso.h"
#include "runtime/os/process.h"
#include "runtime/os/redirect.h"

static struct {
    const char *name; /* of the DSO that defines them */
    bool is_libc;     /* and so cannot be a wrapper around ours */
    void *(*allocate)(size_t size);
    void *(*allocate_aligned)(size_t alignment, size_t size);
    void *(*resize)(void *data, size_t size);
    void (*release)(void *data);
} foreign;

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

/* RTLD_DEEPBIND makes a plugin search its own dependencies first, where it would find glibc's allocator.
 * Wrapping dlopen would break $ORIGIN, so we patch the dynamic symbols of libc and libstdc++ instead. Later
 * lookups in `dso` then find our definitions: of the C++ operators, or of the C functions. */
static void redirect_allocator(const struct dh_dso *dso, const struct dh_dso *own, bool is_cxx)
{
    struct dh_patcher patcher = {.dso = dso};
    for (const char *const *names = is_cxx ? operators : c_functions; *names; names++) {
        Elf64_Sym *theirs = dh_dso_find(dso, *names);
        if (theirs && dh_dso_find(own, *names))
            dh_patch_symbol(&patcher, theirs, dh_dso_address(own, *names));
    }
    dh_patcher_finish(&patcher);
}

struct search {
    struct dh_dso own;
    bool passed_own;
};

/* Visits the DSOs in search order. A definition that comes before ours takes its place. */
static bool visit_dso(const struct dh_dso *dso, void *context)
{
    struct search *search = context;
    const char *name = dh_base_name(dso->name);
    if (dso->is_own) {
        search->own = *dso;
        search->passed_own = true;
    } else if (!search->passed_own) {
        if (!dh_heap_descriptor.bypassed && dh_dso_find(dso, "malloc")) {
            dh_heap_descriptor.bypassed = true;
            foreign.name = dso->name;
            foreign.is_libc = strcmp(name, "libc.so.6") == 0;
        }
        dh_process.foreign_new |= defines_any(dso, operators) || defines_any(dso, nothrow_operators);
    } else if (!dh_heap_descriptor.bypassed && strcmp(name, "libc.so.6") == 0) {
        redirect_allocator(dso, &search->own, false);
    } else if (!dh_heap_descriptor.bypassed && !dh_process.foreign_new &&
               strcmp(name, "libstdc++.so.6") == 0) {
        redirect_allocator(dso, &search->own, true);
    }
    return false;
}

void dh_foreign_malloc_init(void)
{
    dh_each_dso(visit_dso, &(struct search){0});
    if (!dh_heap_descriptor.bypassed)
        return;
    foreign.allocate = (void *(*)(size_t))dh_find_symbol("malloc");
    foreign.allocate_aligned = (void *(*)(size_t, size_t))dh_find_symbol("memalign");
    foreign.resize = (void *(*)(void *, size_t))dh_find_symbol("realloc");
    foreign.release = (void (*)(void *))dh_find_symbol("free");
    dh_slow_path_flags |= DH_FOREIGN_MALLOC;
}

bool dh_should_forward(const struct dh_alloc_args *args)
{
    if (foreign.is_libc)
        return args->alloc_kind != DH_CRT_ALIGNED;
    if (!dh_heap_descriptor.bypassed || args->alignment > DH_ALIGNMENT || args->alloc_kind == DH_CRT_ALIGNED)
        return false;
    if (args->block_type != DH_BLOCK_TYPE_AUTO || args->alloc_kind >= DH_NEW)
        return true;
    if (args->alloc_kind == DH_MALLOC) {
        dh_heap_descriptor.bypassed = false;
        __atomic_and_fetch(&dh_slow_path_flags, ~(unsigned)DH_FOREIGN_MALLOC, __ATOMIC_RELAXED);
    }
    return false;
}

void *dh_foreign_malloc(const struct dh_alloc_args *args)
{
    void *data = args->alignment > DH_ALIGNMENT ? foreign.allocate_aligned(args->alignment, args->size)
                                                : foreign.allocate(args->size);
    if (dh_heap_descriptor.bypassed && !dh_policy.checks_at_exit)
        dh_foreign_malloc_explain();
    return data && args->zeroed ? memset(data, 0, args->size) : data;
}

bool dh_is_foreign_block(const void *data, enum dh_api api)
{
    struct dh_slot_ref slot;
    /* Our free and realloc are reached only if the other allocator wraps them, so they must not forward. */
    return dh_heap_descriptor.bypassed && data && !dh_locate(data, &slot) &&
           (foreign.is_libc || api != DH_API_LIBC);
}

bool dh_foreign_free(void *data, enum dh_api api)
{
    bool owned = dh_is_foreign_block(data, api);
    if (owned)
        foreign.release(data);
    return owned;
}

void *dh_foreign_realloc(void *data, size_t size)
{
    return foreign.resize(data, size);
}

void dh_foreign_malloc_explain(void)
{
    static bool is_explained;
    if (__atomic_exchange_n(&is_explained, true, __ATOMIC_RELAXED))
        return;
    if (*foreign.name)
        dh_notice("nothing was checked: malloc comes from %s, which is loaded before libdbgheap; link the "
                  "program itself with -ldbgheap, or use dbgheap run",
                  foreign.name);
    else
        dh_notice("nothing was checked: the program has its own malloc; build it with the C library's");
}
