#include "runtime/calls/foreign_malloc.h"

#include "base/strings.h"
#include "runtime/calls/attention.h"
#include "runtime/diagnostics/log.h"
#include "runtime/heap/spans.h"
#include "runtime/os/dso.h"
#include "runtime/os/pages.h"

#include <sys/mman.h>

static struct {
    const char *name; /* of the object that defines them */
    bool is_libcs;    /* and so cannot be a wrapper around ours */
    void *(*allocate)(size_t size);
    void *(*allocate_aligned)(size_t alignment, size_t size);
    void *(*resize)(void *data, size_t size);
    void (*release)(void *data);
} other;

static const char *const c_functions[] = {
    "malloc",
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
    NULL,
};

static const char *const operators[] = {
    "_Znwm",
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
    NULL,
};

/* Not redirected: new.c needs the library's own to catch exceptions, and they call ours anyway. */
static const char *const nothrow_operators[] = {
    "_ZnwmRKSt9nothrow_t",
    "_ZnamRKSt9nothrow_t",
    "_ZnwmSt11align_val_tRKSt9nothrow_t",
    "_ZnamSt11align_val_tRKSt9nothrow_t",
    NULL,
};

static bool defines_any(const struct dh_dso *object, const char *const *names)
{
    while (*names && !dh_dso_find(object, *names))
        names++;
    return *names != NULL;
}

static const Elf64_Phdr *segment_with_symbols(const struct dh_dso *object)
{
    uint64_t address = (uint64_t)object->symbols - object->bias;
    for (const Elf64_Phdr *segment = object->segments; segment < object->segments + object->segment_count;
         segment++)
        if (segment->p_type == PT_LOAD && address - segment->p_vaddr < segment->p_memsz)
            return segment;
    return NULL;
}

/* Makes later lookups of `names` in `object` give the definitions in `replacement`. */
static void redirect(const struct dh_dso *object, const struct dh_dso *replacement, const char *const *names)
{
    const Elf64_Phdr *segment = segment_with_symbols(object);
    if (!segment)
        return;
    char *start = (char *)(object->bias + segment->p_vaddr - segment->p_vaddr % DH_PAGE);
    size_t length = segment->p_memsz + segment->p_vaddr % DH_PAGE;
    int protection =
        PROT_READ | (segment->p_flags & PF_X ? PROT_EXEC : 0) | (segment->p_flags & PF_W ? PROT_WRITE : 0);
    if (!dh_protect(start, length, protection | PROT_WRITE))
        return;
    for (; *names; names++) {
        Elf64_Sym *theirs = dh_dso_find(object, *names);
        const Elf64_Sym *ours = dh_dso_find(replacement, *names);
        if (theirs && ours)
            theirs->st_value = replacement->bias + ours->st_value - object->bias;
    }
    dh_protect(start, length, protection);
}

struct survey {
    struct dh_dso own;
    bool passed_own;
};

/* Objects come in search order. RTLD_DEEPBIND makes a plugin search its own dependencies first, where it
 * would find glibc's allocator. Rather than wrap dlopen, which breaks $ORIGIN, we change what those symbols
 * stand for. */
static bool survey_object(const struct dh_dso *object, void *context)
{
    struct survey *survey = context;
    const char *name = dh_base_name(object->name);
    if (object->is_own) {
        survey->own = *object;
        survey->passed_own = true;
    } else if (!survey->passed_own) {
        if (!dh_heap_descriptor.bypassed && dh_dso_find(object, "malloc")) {
            dh_heap_descriptor.bypassed = true;
            other.name = object->name;
            other.is_libcs = strcmp(name, "libc.so.6") == 0;
        }
        dh_process.foreign_new |= defines_any(object, operators) || defines_any(object, nothrow_operators);
    } else if (!dh_heap_descriptor.bypassed && strcmp(name, "libc.so.6") == 0) {
        redirect(object, &survey->own, c_functions);
    } else if (!dh_heap_descriptor.bypassed && !dh_process.foreign_new &&
               strcmp(name, "libstdc++.so.6") == 0) {
        redirect(object, &survey->own, operators);
    }
    return false;
}

void dh_foreign_malloc_init(void)
{
    dh_each_dso(survey_object, &(struct survey){0});
    if (!dh_heap_descriptor.bypassed)
        return;
    other.allocate = (void *(*)(size_t))dh_find_symbol("malloc");
    other.allocate_aligned = (void *(*)(size_t, size_t))dh_find_symbol("memalign");
    other.resize = (void *(*)(void *, size_t))dh_find_symbol("realloc");
    other.release = (void (*)(void *))dh_find_symbol("free");
    dh_slow_path_flags |= DH_MAYBE_BYPASSED;
}

bool dh_should_forward(const struct dh_alloc_args *request)
{
    if (other.is_libcs)
        return request->alloc_kind != DH_CRT_ALIGNED;
    if (!dh_heap_descriptor.bypassed || request->alignment > DH_ALIGNMENT ||
        request->alloc_kind == DH_CRT_ALIGNED)
        return false;
    if (request->block_type != DH_BLOCK_TYPE_AUTO || request->alloc_kind >= DH_NEW)
        return true;
    if (request->alloc_kind == DH_MALLOC) {
        dh_heap_descriptor.bypassed = false;
        __atomic_and_fetch(&dh_slow_path_flags, ~(unsigned)DH_MAYBE_BYPASSED, __ATOMIC_RELAXED);
    }
    return false;
}

void *dh_foreign_malloc(const struct dh_alloc_args *request)
{
    void *data = request->alignment > DH_ALIGNMENT ? other.allocate_aligned(request->alignment, request->size)
                                                   : other.allocate(request->size);
    if (dh_heap_descriptor.bypassed && !dh_process.preloaded)
        dh_foreign_malloc_explain();
    return data && request->zeroed ? memset(data, 0, request->size) : data;
}

bool dh_is_foreign_block(const void *data, struct dh_call call)
{
    struct dh_slot_ref place;
    /* If our own free or realloc was called, there is no other to pass the block to. */
    return dh_heap_descriptor.bypassed && data && !dh_locate(data, &place) &&
           (other.is_libcs || (strcmp(call.name, "free()") != 0 && strcmp(call.name, "realloc()") != 0));
}

bool dh_foreign_free(void *data, struct dh_call call)
{
    bool owned = dh_is_foreign_block(data, call);
    if (owned)
        other.release(data);
    return owned;
}

void *dh_foreign_realloc(void *data, size_t size)
{
    return other.resize(data, size);
}

void dh_foreign_malloc_explain(void)
{
    static bool write_reported;
    if (__atomic_exchange_n(&write_reported, true, __ATOMIC_RELAXED))
        return;
    if (*other.name)
        dh_notice("nothing was checked: malloc comes from %s, which is loaded before libdbgheap; link the "
                  "program itself "
                  "with -ldbgheap, or use dbgheap run",
                  other.name);
    else
        dh_notice("nothing was checked: the program has its own malloc; build it with the C library's");
}
