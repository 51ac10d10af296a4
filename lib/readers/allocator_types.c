#include "readers/allocator_types.h"

#include "base/strings.h"
#include "inspect/frames.h"
#include "readers/demangle.h"
#include "readers/dies.h"
#include "readers/symbols.h"

#include <dwarf.h>
#include <string.h>

static struct dh_allocated_type as_elements(struct dh_type_info *type_info)
{
    bool is_node = type_info && type_info->name && dh_starts_with(type_info->name, "std::_") &&
                   type_info->name[strlen(type_info->name) - 1] == '>';
    return (struct dh_allocated_type){type_info, !is_node};
}

/* Guesses from the function's name, for code without debug information. */
static struct dh_allocated_type type_from_name(struct dh_arena *arena, const char *function)
{
    static const char *const strings[] = {"strdup", "strndup", "std::string::_M_", "std::string::reserve",
                                          NULL};
    static const char *const allocators[] = {"std::__new_allocator<", "__gnu_cxx::new_allocator<",
                                             "std::allocator<", NULL};
    const char *name = dh_function_base_name(arena, dh_short_name(arena, function));
    if (dh_has_any_prefix(name + strspn(name, "_"), strings))
        return (struct dh_allocated_type){dh_named_type(arena, "char"), true};
    const char *element = dh_has_any_prefix(name, allocators) && strstr(name, ">::allocate")
                              ? dh_first_template_argument(arena, name)
                              : NULL;
    return as_elements(element ? dh_named_type(arena, element) : NULL);
}

static struct dh_allocated_type type_from_die(struct dh_dwarf_index *dwarf_index, Dwarf_Die *function)
{
    const char *name = dh_die_string(function, DW_AT_name);
    Dwarf_Die origin;
    if (name && strcmp(name, "allocate") == 0) {
        struct dh_type_info *result = dh_type_of(dwarf_index, function);
        return as_elements(result && result->kind == DH_POINTER ? dh_pointee(result) : NULL);
    }
    if (!name || !dh_starts_with(name, "make_unique<"))
        return (struct dh_allocated_type){0};
    struct dh_type_info *allocated = dh_template_argument_of(
        dwarf_index, dh_die_reference(function, DW_AT_abstract_origin, &origin) ? &origin : function);
    return allocated && allocated->kind == DH_ARRAY_TYPE
               ? (struct dh_allocated_type){allocated->element, true}
               : (struct dh_allocated_type){allocated, false};
}

static struct dh_allocated_type type_at_location(struct dh_target *target, struct dh_location location,
                                                 bool *should_continue)
{
    struct dh_file *file = dh_file_of_module(target, location.module);
    uint64_t address = dh_location_offset(location);
    struct dh_allocated_type allocated = {0};
    *should_continue = false;
    if (dh_is_library_module(location.module)) { /* its debug information is slow to read, and not needed */
        const char *symbol = dh_symbol_at(file, address, &(uint64_t){0});
        return symbol ? type_from_name(target->arena, dh_demangle(target->arena, symbol, false)) : allocated;
    }
    struct dh_scopes scopes;
    dh_find_scopes(file, address, &scopes);
    DH_EACH(frame, dh_frames_at(target->arena, file, address)) {
        *should_continue = frame->function && dh_is_library_frame(frame);
        if (*should_continue && scopes.count)
            allocated = type_from_die(dh_dwarf_index_of(target->arena, file), &scopes.dies[--scopes.count]);
        if (*should_continue && !allocated.type_info)
            allocated = type_from_name(target->arena, frame->function);
        /* Only follow the allocator's own frames: a constructor that the library calls may allocate
         * anything. */
        *should_continue = *should_continue && strstr(frame->function, "allocat");
        if (allocated.type_info || !*should_continue)
            break;
    }
    return allocated;
}

struct dh_allocated_type dh_type_from_stack(struct dh_target *target, const struct dh_stack_trace *trace)
{
    struct dh_allocated_type allocated = {0};
    bool should_continue = true;
    for (size_t i = 0; i < trace->locations.count && should_continue && !allocated.type_info; i++)
        allocated = type_at_location(target, trace->locations.items[i], &should_continue);
    return allocated;
}
