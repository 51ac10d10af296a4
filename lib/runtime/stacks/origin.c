/* The library function that the program called decides the origin. For example, the copy that strdup makes is
 * the program's, unless setlocale called strdup. */
#include "runtime/stacks/origin.h"

#include "arch/arch.h"
#include "runtime/os/descriptor.h"
#include "runtime/os/redirect.h"
#include "runtime/stacks/cfi.h"

/* A function that returns to its caller what is allocated at most `depth` library frames down. Anything
 * deeper is a side effect, such as the stream buffer that getline may set up. */
struct allocating_fn {
    const char *name;
    uint8_t depth;
};

static const struct allocating_fn returns_to_caller[] = {
    {"strdup", 1},
    {"strndup", 1},
    {"wcsdup", 1},
    {"getdelim", 1},
    {"getcwd", 1},
    {"get_current_dir_name", 2},
    {"tempnam", 2},
    {"realpath", 3},
    {"asprintf", 2},
    {"vasprintf", 2},
    {"__asprintf_chk", 2},
    {"__vasprintf_chk", 2},
    {"scandir", 1},
    {"scandirat", 1},
    {"backtrace_symbols", 1},
    {"open_memstream", 1},
    {"open_wmemstream", 1},
    {"tsearch", 1},
    {"__sched_cpualloc", 1},
    {"sscanf", 2},
    {"__isoc99_sscanf", 2},
    {"__isoc23_sscanf", 2},
    {"fscanf", 2},
    {"__isoc99_fscanf", 2},
    {"__isoc23_fscanf", 2},
    {"argz_add", 1},
    {"argz_create", 1},
    {"argz_create_sep", 1},
    {"_obstack_begin", 1},
    {"_obstack_newchunk", 1},
    {NULL, 0},
};

static const struct allocating_fn stream_openers[] = {
    {"fopen", 2}, {"fdopen", 1}, {"popen", 1}, {"tmpfile", 2}, {"fmemopen", 2}, {"fopencookie", 1}, {NULL, 0},
};

/* What the C++ library allocates is the program's, except under a function with one of these in its mangled
 * name: locales and their caches, the standard streams, file buffers, exceptions and time zones. */
static const char *const cxx_internal_names[] = {
    "6locale",     "_cache",       "punct",     "7num_",       "9money_",   "8time_",
    "5ctype",      "codecvt",      "collate",   "messages",    "8ios_base", "filebuf",
    "__cxa_alloc", "__cxa_thread", "__cxa_get", "__cxa_guard", "6chrono",
};

static const struct dh_rt_module *module_of(uint64_t frame)
{
    return dh_modules[frame >> DH_FRAME_MODULE_SHIFT];
}

static enum dh_module_kind kind_of(uint64_t frame)
{
    return module_of(frame) ? module_of(frame)->kind : DH_MODULE_USER;
}

/* Some libc functions tail-call one that has no symbol, and so leave no frame of their own. */
static uint8_t libc_depth(const struct allocating_fn *functions, const struct dh_dso *dso,
                          const struct dh_rt_module *module, uint64_t address)
{
    uint64_t function = dh_cfi_rule(module->unwind_index, address).function;
    for (const struct allocating_fn *allocating_fn = functions; allocating_fn->name; allocating_fn++) {
        const Elf64_Sym *symbol = dh_dso_find(dso, allocating_fn->name);
        uint64_t start = symbol ? dh_unwrap(dso->bias + symbol->st_value) : 0;
        if (symbol &&
            (address - start < symbol->st_size || dh_code_jumps_to(start, symbol->st_size, function)))
            return allocating_fn->depth;
    }
    return 0;
}

/* What is allocated below a frame of the C++ library is either all the program's, or all internal. */
static uint8_t cxx_depth(const struct dh_dso *dso, uint64_t address)
{
    const Elf64_Sym *end = dso->symbols + dh_dso_symbol_count(dso);
    for (const Elf64_Sym *symbol = dso->symbols; symbol < end; symbol++)
        for (size_t i = 0;
             address - dso->bias - symbol->st_value < symbol->st_size && i < DH_COUNT(cxx_internal_names);
             i++)
            if (strstr(dso->strings + symbol->st_name, cxx_internal_names[i]))
                return 0;
    return DH_ORIGIN_FRAMES;
}

static uint8_t caller_owned_depth(uint64_t entry)
{
    static struct {
        uint64_t entry;
        uint8_t depth;
    } known[251];
    const struct dh_rt_module *module = module_of(entry);
    size_t at = entry % DH_COUNT(known);
    if (known[at].entry != entry && module->link) {
        struct dh_dso dso = dh_dso_of("", module->link->l_addr, module->link->l_ld);
        uint64_t address = DH_FRAME_ADDRESS(entry) - 1;
        known[at].entry = entry;
        known[at].depth = module->kind == DH_MODULE_CXX
                              ? cxx_depth(&dso, address)
                              : libc_depth(returns_to_caller, &dso, module, address);
    }
    return known[at].entry == entry ? known[at].depth : 0;
}

static bool opens_stream(uint64_t entry, size_t depth)
{
    const struct dh_rt_module *module = module_of(entry);
    if (module->kind != DH_MODULE_LIBC || !module->link)
        return false;
    struct dh_dso dso = dh_dso_of("", module->link->l_addr, module->link->l_ld);
    return depth <= libc_depth(stream_openers, &dso, module, DH_FRAME_ADDRESS(entry) - 1);
}

enum dh_origin dh_classify_origin(const uint64_t *frames, size_t count)
{
    if (!count || kind_of(frames[0]) < DH_MODULE_LIBC)
        return DH_ORIGIN_PROGRAM;
    if (kind_of(frames[0]) == DH_MODULE_LOADER)
        return DH_ORIGIN_LOADER;
    size_t depth = 1;
    while (depth < count && depth < DH_ORIGIN_FRAMES && kind_of(frames[depth]) == kind_of(frames[0]))
        depth++;
    if (depth == DH_ORIGIN_FRAMES || (depth < count && kind_of(frames[depth]) >= DH_MODULE_LIBC))
        return DH_ORIGIN_LIBRARY;
    for (size_t i = 0; i < depth && kind_of(frames[0]) == DH_MODULE_CXX; i++)
        if (!caller_owned_depth(frames[i]))
            return DH_ORIGIN_LIBRARY;
    if (depth <= caller_owned_depth(frames[depth - 1]))
        return DH_ORIGIN_PROGRAM;
    return opens_stream(frames[depth - 1], depth) ? DH_ORIGIN_STREAM : DH_ORIGIN_LIBRARY;
}

bool dh_module_contains(const struct dh_rt_module *module, const char *text)
{
    for (const Elf64_Phdr *segment = module->segments; segment < module->segments + module->segment_count;
         segment++)
        if (segment->p_type == PT_LOAD && (segment->p_flags & (PF_R | PF_W)) == PF_R &&
            memmem((const void *)(module->desc.bias + segment->p_vaddr), segment->p_filesz, text,
                   strlen(text) + 1))
            return true;
    return false;
}

bool dh_module_has_own_operators(uint32_t index)
{
    struct dh_rt_module *module = dh_modules[index];
    if (!module || !module->link)
        return false;
    if (!module->operators_checked)
        module->has_operators =
            dh_module_contains(module, "std::bad_alloc") && dh_module_contains(module, "St9bad_alloc");
    module->operators_checked = true;
    return module->has_operators;
}
