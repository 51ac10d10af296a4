#include "readers/shapes.h"

#include "base/basics.h"
#include "base/strings.h"
#include "readers/dies.h"
#include "readers/names.h"

#include <dwarf.h>

/* NOLINTBEGIN(misc-no-recursion): types nest, and DH_NESTING_MAX bounds it */

static struct dh_shape *build(struct dh_catalog *catalog, Dwarf_Die type, int depth);

static struct dh_shape *build_type_of(struct dh_catalog *catalog, Dwarf_Die *die, int depth)
{
    Dwarf_Die type;
    return dh_die_reference(die, DW_AT_type, &type) ? build(catalog, type, depth + 1) : NULL;
}

static const char *with_suffix(struct dh_arena *arena, const char *name, const char *suffix)
{
    char *joined = dh_alloc(arena, strlen(name) + strlen(suffix) + 1, 1);
    stpcpy(stpcpy(joined, name), suffix);
    return joined;
}

static void set_name(struct dh_arena *arena, struct dh_shape *shape, const char *name)
{
    shape->name = name;
    shape->array_name = name ? with_suffix(arena, name, "[]") : NULL;
}

struct dh_shape *dh_named_shape(struct dh_arena *arena, const char *name)
{
    struct dh_shape *shape = DH_ARENA_NEW(arena, struct dh_shape);
    set_name(arena, shape, dh_short_name(arena, name));
    return shape;
}

static bool is_pointer_tag(int tag)
{
    return tag == DW_TAG_pointer_type || tag == DW_TAG_reference_type || tag == DW_TAG_rvalue_reference_type;
}

/* A typedef's name counts where the type has none, or is as bare as an integer. */
static const char *name_of(struct dh_catalog *catalog, Dwarf_Die type, int depth)
{
    int tag = dwarf_tag(&type);
    Dwarf_Die inner;
    bool has_inner = depth < DH_NESTING_MAX && dh_die_reference(&type, DW_AT_type, &inner);
    const char *name = dh_qualified_name(catalog, &type);
    name = name ? dh_short_name(catalog->arena, name) : NULL;
    if (dh_is_record_tag(tag) || tag == DW_TAG_enumeration_type) {
        Dwarf_Die unit;
        const char *keyword = tag == DW_TAG_union_type ? "union "
                              : dh_is_record_tag(tag)  ? "struct "
                                                       : "enum ";
        bool is_c =
            name && !strpbrk(name, ":<") && dwarf_diecu(&type, &unit, NULL, NULL) && !dh_unit_is_cxx(&unit);
        return is_c ? with_suffix(catalog->arena, keyword, name) : name;
    }
    const char *inner_name = has_inner ? name_of(catalog, inner, depth + 1) : NULL;
    if (is_pointer_tag(tag))
        return has_inner && !inner_name ? NULL
                                        : with_suffix(catalog->arena, inner_name ? inner_name : "void", " *");
    if (tag == DW_TAG_array_type)
        return inner_name ? with_suffix(catalog->arena, inner_name, "[]") : NULL;
    return inner_name && tag != DW_TAG_subroutine_type ? inner_name : name;
}

static bool is_reserved(const char *name)
{
    return name[0] == '_' && (name[1] == '_' || (name[1] == 'M' && name[2] == '_'));
}

static void add_members(struct dh_shape *shape, int depth)
{
    Dwarf_Die die;
    bool is_library =
        shape->name && (dh_starts_with(shape->name, "std::") || dh_starts_with(shape->name, "__gnu_cxx::"));
    DH_EACH_CHILD(die, &shape->die) {
        Dwarf_Attribute place;
        Dwarf_Word offset = 0;
        if ((dwarf_tag(&die) != DW_TAG_member && dwarf_tag(&die) != DW_TAG_inheritance) ||
            dwarf_formudata(dwarf_attr(&die, DW_AT_data_member_location, &place), &offset) != 0)
            continue;
        const char *name = dh_die_string(&die, DW_AT_name);
        struct dh_shape *member = build_type_of(shape->catalog, &die, depth);
        if (!member || offset > shape->size)
            continue;
        DH_PUSH(shape->catalog->arena, &shape->members) =
            (struct dh_member){name && is_library && is_reserved(name) ? NULL : name, offset, member};
        shape->has_pointers |= member->has_pointers;
        shape->is_flexible = member->is_flexible;
    }
}

static struct dh_shape *build_argument(struct dh_catalog *catalog, Dwarf_Die *die, int depth)
{
    Dwarf_Die child;
    DH_EACH_CHILD(child, die)
        if (dwarf_tag(&child) == DW_TAG_template_type_parameter)
            return build_type_of(catalog, &child, depth);
    return NULL;
}

/* libstdc++ keeps the payload of a node in raw bytes, whose type names the real one. */
static void fill_record(struct dh_shape *shape, int depth)
{
    bool is_buffer = shape->name && dh_starts_with(shape->name, "__gnu_cxx::__aligned_");
    struct dh_shape *payload = is_buffer ? build_argument(shape->catalog, &shape->die, depth) : NULL;
    if (payload) {
        DH_PUSH(shape->catalog->arena, &shape->members) = (struct dh_member){NULL, 0, payload};
        shape->has_pointers = payload->has_pointers;
    } else {
        add_members(shape, depth);
    }
    shape->form = DH_RECORD;
}

static void fill(struct dh_shape *shape, int depth)
{
    int tag = dwarf_tag(&shape->die);
    Dwarf_Word size = 0;
    shape->size = dwarf_aggregate_size(&shape->die, &size) == 0 ? size : 0;
    if (is_pointer_tag(tag)) {
        shape->form = DH_POINTER;
        shape->has_pointers = true;
    } else if (tag == DW_TAG_array_type) {
        shape->element = build_type_of(shape->catalog, &shape->die, depth);
        if (!shape->element || !shape->element->size)
            return;
        shape->form = DH_SEQUENCE;
        shape->has_pointers = shape->element->has_pointers;
        shape->is_flexible = shape->size <= shape->element->size;
    } else if (tag == DW_TAG_structure_type || tag == DW_TAG_class_type) {
        fill_record(shape, depth);
    }
}

static struct dh_shape *build(struct dh_catalog *catalog, Dwarf_Die type, int depth)
{
    struct dh_shape *shape = dh_map_get(&catalog->shapes, (uintptr_t)type.addr);
    Dwarf_Die bare;
    Dwarf_Die signed_for;
    if (shape || depth > DH_NESTING_MAX || dwarf_peel_type(&type, &bare) != 0)
        return shape;
    if (dh_die_reference(&bare, DW_AT_signature, &signed_for))
        bare = signed_for;
    Dwarf_Die *definition = dwarf_hasattr(&bare, DW_AT_declaration)
                                ? dh_definition_of(catalog, dh_qualified_name(catalog, &bare))
                                : NULL;
    shape = DH_ARENA_NEW(catalog->arena, struct dh_shape);
    *shape = (struct dh_shape){.catalog = catalog, .die = definition ? *definition : bare};
    set_name(catalog->arena, shape, name_of(catalog, type, 0));
    fill(shape, depth);
    catalog->is_damaged |= depth == DH_NESTING_MAX;
    return *dh_map_at(catalog->arena, &catalog->shapes, (uintptr_t)type.addr) = shape;
}

struct dh_shape *dh_shape_of(struct dh_catalog *catalog, Dwarf_Die *type)
{
    return type ? build(catalog, *type, 0) : NULL;
}

struct dh_shape *dh_type_of(struct dh_catalog *catalog, Dwarf_Die *die)
{
    return build_type_of(catalog, die, 0);
}

struct dh_shape *dh_argument_of(struct dh_catalog *catalog, Dwarf_Die *die)
{
    return build_argument(catalog, die, 0);
}

struct dh_shape *dh_target_of(struct dh_shape *pointer)
{
    if (!pointer->element)
        pointer->element = dh_type_of(pointer->catalog, &pointer->die);
    return pointer->element;
}

void dh_walk_pointers(struct dh_pointer_walk *walk, struct dh_shape *shape, uint64_t address)
{
    if (!shape->has_pointers || address + sizeof address > walk->end)
        return;
    if (shape->form == DH_POINTER) {
        walk->visit(walk, address, shape);
    } else if (shape->form == DH_RECORD) {
        DH_EACH(member, &shape->members)
            dh_walk_pointers(walk, member->shape, address + member->offset);
    } else {
        uint64_t end = shape->size ? dh_min(walk->end, address + shape->size) : walk->end;
        for (; address < end; address += shape->element->size)
            dh_walk_pointers(walk, shape->element, address);
    }
}

/* NOLINTEND(misc-no-recursion) */

static const struct dh_member *member_at(const struct dh_shape *shape, uint64_t offset)
{
    const struct dh_member *found = NULL;
    DH_EACH(member, &shape->members)
        if (member->shape->has_pointers && member->offset <= offset &&
            (offset - member->offset < member->shape->size || member->shape->is_flexible))
            found = member;
    return found;
}

bool dh_write_field(struct dh_text *text, const struct dh_shape *shape, uint64_t offset, const char **field)
{
    while (shape->form == DH_RECORD || shape->form == DH_SEQUENCE) {
        const struct dh_member *member = member_at(shape, offset);
        if (shape->form == DH_SEQUENCE) {
            dh_printf(text, "[%" PRIu64 "]", offset / shape->element->size);
            shape = shape->element;
            offset %= shape->size;
            continue;
        }
        if (!member)
            return false;
        if (member->name)
            dh_printf(text, ".%s", *field = member->name);
        offset -= member->offset;
        shape = member->shape;
    }
    return shape->form == DH_POINTER && !offset;
}
