#include "inspect/frames.h"

#include "base/basics.h"
#include "base/strings.h"
#include "base/text.h"

#include <string.h>

enum dh_module_kind dh_module_kind_of(const char *path)
{
    static const char *const libc[] = {"libc.so",      "libm.so", "libpthread.so", "libdl.so", "librt.so",
                                       "libresolv.so", "libnss_", "libgcc_s.so",   NULL};
    static const char *const cxx[] = {"libstdc++.so", "libc++.so", "libc++abi.so", NULL};
    const char *name = dh_base_name(path);
    if (dh_starts_with(name, "ld-linux"))
        return DH_MODULE_LOADER;
    if (dh_has_any_prefix(name, libc) || strstr(path, "/gconv/"))
        return DH_MODULE_LIBC;
    return dh_has_any_prefix(name, cxx) ? DH_MODULE_CXX : DH_MODULE_USER;
}

bool dh_is_library_module(const struct dh_module_view *module)
{
    return module && dh_module_kind_of(module->path) != DH_MODULE_USER;
}

/* A frame that was read back from JSON has no symbol. Its name may start with a return type. */
static bool is_named_in(const struct dh_frame *frame, const char *const *namespaces)
{
    const char *name = frame->symbol ? NULL : frame->function;
    if (name && name[strcspn(name, " (<")] == ' ')
        name = strchr(name, ' ') + 1;
    return dh_has_any_prefix(name, namespaces);
}

bool dh_is_library_frame(const struct dh_frame *frame)
{
    static const char *const symbols[] = {"_ZSt",  "_ZNSt",  "_ZNKSt",        "_ZZNSt",         "_ZNSa",
                                          "_ZNSs", "_ZNKSs", "_ZN9__gnu_cxx", "_ZNK9__gnu_cxx", NULL};
    if (dh_is_library_module(frame->location.module))
        return true;
    if (!frame->file)
        return dh_has_any_prefix(frame->symbol, symbols) ||
               is_named_in(frame, (const char *[]){"std::", "__gnu_cxx::", NULL});
    const char *header = strstr(frame->file, "include/");
    return header && (strstr(header, "/c++/") || strstr(header, "/crtdbg/") ||
                      (*frame->file == '/' && strstr(header, "/bits/")));
}

bool dh_is_framework_frame(const struct dh_frame *frame)
{
    static const char *const prefixes[] = {"_ZN7testing", "_ZNK7testing", "_ZN5Catch",           "_ZNK5Catch",
                                           "_ZN7doctest", "_ZNK7doctest", "_ZN5boost9unit_test", NULL};
    static const char *const namespaces[] = {"testing::", "Catch::", "doctest::", "boost::unit_test::", NULL};
    return dh_has_any_prefix(frame->symbol, prefixes) || is_named_in(frame, namespaces);
}

const struct dh_frame *dh_user_frame(const struct dh_stack_trace *trace)
{
    DH_EACH(frame, &trace->frames)
        if (!dh_is_library_frame(frame))
            return frame;
    return NULL;
}

static bool is_wrapper(const struct dh_frame *frame)
{
    static const char *const endings[] = {
        "malloc", "malloc0", "calloc", "realloc", "reallocarray", "zalloc",       "xalloc",
        "strdup", "strndup", "memdup", "alloc_n", "alloc_or_die", "operator new", "operator new[]"};
    size_t length = frame->function ? strcspn(frame->function, "(") : 0;
    for (size_t i = 0; i < DH_COUNT(endings); i++)
        if (length >= strlen(endings[i]) &&
            strncasecmp(frame->function + length - strlen(endings[i]), endings[i], strlen(endings[i])) == 0)
            return true;
    /* Such as Redis's ztrymalloc_usable_internal, in zmalloc.c. */
    const char *file = frame->file && length ? dh_base_name(frame->file) : "";
    return strstr(file, "alloc") && !strstr(file, "test") &&
           memmem(frame->function, length, "alloc", strlen("alloc"));
}

const struct dh_frame *dh_allocation_frame(const struct dh_stack_trace *trace)
{
    DH_EACH(frame, &trace->frames)
        if (!dh_is_library_frame(frame) && !is_wrapper(frame))
            return frame;
    return dh_user_frame(trace) ? dh_user_frame(trace) : trace->frames.items;
}

bool dh_stack_mentions(struct dh_arena *arena, const struct dh_stack_trace *trace, const char *text)
{
    struct dh_text all = {.arena = arena};
    DH_EACH(frame, &trace->frames) {
        dh_printf(&all, "%s\n%s\n", frame->function ? frame->function : "",
                  frame->short_function ? frame->short_function : "");
        if (frame->location.module)
            dh_printf(&all, "%s+0x%" PRIx64 "\n", dh_base_name(frame->location.module->path),
                      dh_location_offset(frame->location));
        if (frame->file)
            dh_printf(&all, "%s:%d\n", frame->file, frame->line);
        if (frame->short_file)
            dh_printf(&all, "%s:%d\n", frame->short_file, frame->line);
    }
    return all.length && strstr(all.data, text);
}

uint64_t dh_trace_signature(const struct dh_stack_trace *trace)
{
    uint64_t hash = 0;
    DH_EACH(location, &trace->locations) {
        /* A thread starts in libc's clone3, but in clone under a watch. */
        bool is_entry = location > trace->locations.items &&
                        location + 1 == trace->locations.items + trace->locations.count &&
                        dh_is_library_module(location->module);
        if (location->module && !is_entry)
            hash = dh_hash_word(dh_hash_string(hash, location->module->path), dh_location_offset(*location));
    }
    return hash >> 1 | 1;
}
