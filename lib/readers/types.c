#include "readers/types.h"

#include "base/basics.h"
#include "base/strings.h"
#include "readers/demangle.h"
#include "readers/dies.h"

#include <dwarf.h>

/* NOLINTBEGIN(misc-no-recursion): types nest, and DH_NESTING_MAX bounds it */

static struct dh_type_info *build(struct dh_dwarf_index *dwarf_index, Dwarf_Die type, int depth);

static struct dh_type_info *build_type_of(struct dh_dwarf_index *dwarf_index, Dwarf_Die *die, int depth)
{
    Dwarf_Die type;
    return dh_die_reference(die, DW_AT_type, &type) ? build(dwarf_index, type, depth + 1) : NULL;
}

static void set_name(struct dh_arena *arena, struct dh_type_info *type_info, const char *name)
{
    type_info->name = name;
    type_info->array_name = name ? dh_concat(arena, name, "[]") : NULL;
}

struct dh_type_info *dh_named_type(struct dh_arena *arena, const char *name)
{
    struct dh_type_info *type_info = DH_ARENA_NEW(arena, struct dh_type_info);
    set_name(arena, type_info, dh_short_name(arena, name));
    return type_info;
}

static bool is_pointer_tag(int tag)
{
    return tag == DW_TAG_pointer_type || tag == DW_TAG_reference_type || tag == DW_TAG_rvalue_reference_type;
}

/* A typedef's own name is only used if the underlying type has no name. */
static const char *name_of(struct dh_dwarf_index *dwarf_index, Dwarf_Die type, int depth)
{
    int tag = dwarf_tag(&type);
    Dwarf_Die inner;
    bool has_inner = depth < DH_NESTING_MAX && dh_die_reference(&type, DW_AT_type, &inner);
    const char *name = dh_qualified_name(dwarf_index, &type);
    name = name ? dh_short_name(dwarf_index->arena, name) : NULL;
    if (dh_is_struct_tag(tag) || tag == DW_TAG_enumeration_type) {
        Dwarf_Die unit;
        const char *keyword = tag == DW_TAG_union_type ? "union "
                              : dh_is_struct_tag(tag)  ? "struct "
                                                       : "enum ";
        bool is_c =
            name && !strpbrk(name, ":<") && dwarf_diecu(&type, &unit, NULL, NULL) && !dh_unit_is_cxx(&unit);
        return is_c ? dh_concat(dwarf_index->arena, keyword, name) : name;
    }
    const char *inner_name = has_inner ? name_of(dwarf_index, inner, depth + 1) : NULL;
    if (is_pointer_tag(tag))
        return has_inner && !inner_name
                   ? NULL
                   : dh_concat(dwarf_index->arena, inner_name ? inner_name : "void", " *");
    if (tag == DW_TAG_array_type)
        return inner_name ? dh_concat(dwarf_index->arena, inner_name, "[]") : NULL;
    return inner_name && tag != DW_TAG_subroutine_type ? inner_name : name;
}

static bool is_reserved(const char *name)
{
    return name[0] == '_' && (name[1] == '_' || (name[1] == 'M' && name[2] == '_'));
}

static void add_members(struct dh_type_info *type_info, int depth)
{
    Dwarf_Die die;
    bool is_library = type_info->name && (dh_starts_with(type_info->name, "std::") ||
                                          dh_starts_with(type_info->name, "__gnu_cxx::"));
    DH_EACH_CHILD(die, &type_info->die) {
        Dwarf_Attribute location;
        Dwarf_Word offset = 0;
        if ((dwarf_tag(&die) != DW_TAG_member && dwarf_tag(&die) != DW_TAG_inheritance) ||
            dwarf_formudata(dwarf_attr(&die, DW_AT_data_member_location, &location), &offset) != 0)
            continue;
        const char *name = dh_die_string(&die, DW_AT_name);
        struct dh_type_info *member = build_type_of(type_info->dwarf_index, &die, depth);
        if (!member || offset > type_info->size)
            continue;
        DH_PUSH(type_info->dwarf_index->arena, &type_info->members) =
            (struct dh_member){name && is_library && is_reserved(name) ? NULL : name, offset, member};
        type_info->has_pointers |= member->has_pointers;
        type_info->is_flexible = member->is_flexible;
    }
}

static struct dh_type_info *build_argument(struct dh_dwarf_index *dwarf_index, Dwarf_Die *die, int depth)
{
    Dwarf_Die child;
    DH_EACH_CHILD(child, die)
        if (dwarf_tag(&child) == DW_TAG_template_type_parameter)
            return build_type_of(dwarf_index, &child, depth);
    return NULL;
}

/* libstdc++ stores the value of a container's node in an aligned byte buffer, whose template argument is the
 * real type. */
static void fill_struct(struct dh_type_info *type_info, int depth)
{
    bool is_buffer = type_info->name && dh_starts_with(type_info->name, "__gnu_cxx::__aligned_");
    struct dh_type_info *payload =
        is_buffer ? build_argument(type_info->dwarf_index, &type_info->die, depth) : NULL;
    if (payload) {
        DH_PUSH(type_info->dwarf_index->arena, &type_info->members) = (struct dh_member){NULL, 0, payload};
        type_info->has_pointers = payload->has_pointers;
    } else {
        add_members(type_info, depth);
    }
    type_info->kind = DH_STRUCT;
}

static void fill(struct dh_type_info *type_info, int depth)
{
    int tag = dwarf_tag(&type_info->die);
    Dwarf_Word size = 0;
    type_info->size = dwarf_aggregate_size(&type_info->die, &size) == 0 ? size : 0;
    if (is_pointer_tag(tag)) {
        type_info->kind = DH_POINTER;
        type_info->has_pointers = true;
    } else if (tag == DW_TAG_array_type) {
        type_info->element = build_type_of(type_info->dwarf_index, &type_info->die, depth);
        if (!type_info->element || !type_info->element->size)
            return;
        type_info->kind = DH_ARRAY_TYPE;
        type_info->has_pointers = type_info->element->has_pointers;
        type_info->is_flexible = type_info->size <= type_info->element->size;
    } else if (tag == DW_TAG_structure_type || tag == DW_TAG_class_type) {
        fill_struct(type_info, depth);
    }
}

static struct dh_type_info *build(struct dh_dwarf_index *dwarf_index, Dwarf_Die type, int depth)
{
    struct dh_type_info *type_info = dh_map_get(&dwarf_index->type_infos, (uintptr_t)type.addr);
    Dwarf_Die peeled;
    Dwarf_Die type_unit;
    if (type_info || depth > DH_NESTING_MAX || dwarf_peel_type(&type, &peeled) != 0)
        return type_info;
    if (dh_die_reference(&peeled, DW_AT_signature, &type_unit))
        peeled = type_unit;
    Dwarf_Die *definition = dwarf_hasattr(&peeled, DW_AT_declaration)
                                ? dh_definition_of(dwarf_index, dh_qualified_name(dwarf_index, &peeled))
                                : NULL;
    type_info = DH_ARENA_NEW(dwarf_index->arena, struct dh_type_info);
    *type_info = (struct dh_type_info){.dwarf_index = dwarf_index, .die = definition ? *definition : peeled};
    set_name(dwarf_index->arena, type_info, name_of(dwarf_index, type, 0));
    fill(type_info, depth);
    dwarf_index->is_damaged |= depth == DH_NESTING_MAX;
    return *dh_map_at(dwarf_index->arena, &dwarf_index->type_infos, (uintptr_t)type.addr) = type_info;
}

struct dh_type_info *dh_type_info_of(struct dh_dwarf_index *dwarf_index, Dwarf_Die *type)
{
    return type ? build(dwarf_index, *type, 0) : NULL;
}

struct dh_type_info *dh_type_of(struct dh_dwarf_index *dwarf_index, Dwarf_Die *die)
{
    return build_type_of(dwarf_index, die, 0);
}

struct dh_type_info *dh_template_argument_of(struct dh_dwarf_index *dwarf_index, Dwarf_Die *die)
{
    return build_argument(dwarf_index, die, 0);
}

struct dh_type_info *dh_pointee(struct dh_type_info *pointer)
{
    if (!pointer->element)
        pointer->element = dh_type_of(pointer->dwarf_index, &pointer->die);
    return pointer->element;
}

void dh_walk_pointers(struct dh_pointer_walk *walk, struct dh_type_info *type_info, uint64_t address)
{
    if (!type_info->has_pointers || address + sizeof address > walk->end)
        return;
    if (type_info->kind == DH_POINTER) {
        walk->visit(walk, address, type_info);
    } else if (type_info->kind == DH_STRUCT) {
        DH_EACH(member, &type_info->members)
            dh_walk_pointers(walk, member->type_info, address + member->offset);
    } else {
        uint64_t end = type_info->size ? dh_min(walk->end, address + type_info->size) : walk->end;
        for (; address < end; address += type_info->element->size)
            dh_walk_pointers(walk, type_info->element, address);
    }
}

/* NOLINTEND(misc-no-recursion) */

static const struct dh_member *member_at(const struct dh_type_info *type_info, uint64_t offset)
{
    const struct dh_member *found = NULL;
    DH_EACH(member, &type_info->members)
        if (member->type_info->has_pointers && member->offset <= offset &&
            (offset - member->offset < member->type_info->size || member->type_info->is_flexible))
            found = member;
    return found;
}

bool dh_write_field(struct dh_text *text, const struct dh_type_info *type_info, uint64_t offset,
                    const char **field)
{
    while (type_info->kind == DH_STRUCT || type_info->kind == DH_ARRAY_TYPE) {
        const struct dh_member *member = member_at(type_info, offset);
        if (type_info->kind == DH_ARRAY_TYPE) {
            dh_printf(text, "[%" PRIu64 "]", offset / type_info->element->size);
            type_info = type_info->element;
            offset %= type_info->size;
            continue;
        }
        if (!member)
            return false;
        if (member->name)
            dh_printf(text, ".%s", *field = member->name);
        offset -= member->offset;
        type_info = member->type_info;
    }
    return type_info->kind == DH_POINTER && !offset;
}
