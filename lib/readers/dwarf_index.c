#include "readers/dwarf_index.h"

#include "readers/dies.h"
#include "readers/lines.h"

#include <dwarf.h>

#define ANY_SIZE UINT64_MAX

bool dh_is_struct_tag(int tag)
{
    return tag == DW_TAG_structure_type || tag == DW_TAG_class_type || tag == DW_TAG_union_type;
}

const char *dh_qualified_name(struct dh_dwarf_index *dwarf_index, Dwarf_Die *die)
{
    Dwarf_Die declaration;
    const char *name = dh_die_string(die, DW_AT_name);
    die = dh_die_reference(die, DW_AT_specification, &declaration) ? &declaration : die;
    const char *scope = dh_map_get(&dwarf_index->scopes, (uintptr_t)die->addr);
    return name && scope ? dh_concat(dwarf_index->arena, scope, name) : name;
}

Dwarf_Die *dh_definition_of(const struct dh_dwarf_index *dwarf_index, const char *name)
{
    Dwarf_Die *die = name ? dh_map_get(&dwarf_index->definitions, dh_hash_string(0, name) >> 1) : NULL;
    return die && die->addr ? die : NULL;
}

static void add_definition(struct dh_dwarf_index *dwarf_index, Dwarf_Die *die, const char *name)
{
    Dwarf_Die **known =
        (Dwarf_Die **)dh_map_at(dwarf_index->arena, &dwarf_index->definitions, dh_hash_string(0, name) >> 1);
    if (!*known)
        *(*known = DH_ARENA_NEW(dwarf_index->arena, Dwarf_Die)) = *die;
    else if ((*known)->addr && dwarf_bytesize(*known) != dwarf_bytesize(die))
        (*known)->addr = NULL;
}

static uint64_t extension_key(Dwarf_Die *base, uint64_t size)
{
    return dh_hash_word(dh_hash_word(dh_hash_string(0, dh_die_string(base, DW_AT_name)),
                                     (uint64_t)dwarf_bytesize(base)),
                        size) >>
           1;
}

bool dh_is_start_of_struct(const struct dh_dwarf_index *dwarf_index, Dwarf_Die *base, uint64_t size)
{
    return dh_map_get(&dwarf_index->extensions, extension_key(base, size)) ||
           dh_map_get(&dwarf_index->extensions, extension_key(base, ANY_SIZE));
}

/* Fills in the types of the first and the last member. False if there is none. */
static bool outer_members(Dwarf_Die *parent, Dwarf_Die *first, Dwarf_Die *last)
{
    Dwarf_Die die;
    bool has_member = false;
    DH_EACH_CHILD(die, parent) {
        if (dwarf_tag(&die) != DW_TAG_member || !dh_die_reference(&die, DW_AT_type, last) ||
            dwarf_peel_type(last, last) != 0)
            continue;
        *first = has_member ? *first : *last;
        has_member = true;
    }
    return has_member;
}

/* Notes each struct that this one starts with. If it ends in a flexible array, its blocks have any size. */
static void add_extensions(struct dh_dwarf_index *dwarf_index, Dwarf_Die *die)
{
    Dwarf_Die base;
    Dwarf_Die last;
    Dwarf_Word last_size = 0;
    if (!outer_members(die, &base, &last) || !dh_is_struct_tag(dwarf_tag(&base)))
        return;
    bool is_flexible = dwarf_tag(&last) == DW_TAG_array_type &&
                       (dwarf_aggregate_size(&last, &last_size) != 0 || last_size <= 1);
    uint64_t size = is_flexible ? ANY_SIZE : (uint64_t)dwarf_bytesize(die);
    for (int depth = 0; depth < DH_NESTING_MAX && dh_is_struct_tag(dwarf_tag(&base)); depth++) {
        *dh_map_at(dwarf_index->arena, &dwarf_index->extensions, extension_key(&base, size)) = dwarf_index;
        if (!outer_members((Dwarf_Die[]){base}, &base, &last))
            break;
    }
}

static void add_variable(struct dh_dwarf_index *dwarf_index, Dwarf_Die *die)
{
    Dwarf_Attribute location;
    Dwarf_Attribute indexed;
    Dwarf_Op *operations;
    size_t count;
    if (!dwarf_attr(die, DW_AT_location, &location) || dwarf_getlocation(&location, &operations, &count) ||
        count != 1)
        return;
    Dwarf_Addr address = operations->atom == DW_OP_addr ? operations->number : 0;
    if ((operations->atom == DW_OP_addrx || operations->atom == DW_OP_GNU_addr_index) &&
        dwarf_getlocation_attr(&location, operations, &indexed) == 0)
        dwarf_formaddr(&indexed, &address);
    if (address > 1)
        DH_PUSH(dwarf_index->arena, &dwarf_index->globals) = (struct dh_global){address, *die};
}

/* NOLINTNEXTLINE(misc-no-recursion): DH_NESTING_MAX bounds it */
static void add_children(struct dh_dwarf_index *dwarf_index, Dwarf_Die *parent, const char *scope,
                         bool is_cxx, int depth)
{
    Dwarf_Die die;
    int end = depth < DH_NESTING_MAX ? dwarf_child(parent, &die) : -1;
    for (; !end; end = dwarf_siblingof(&die, &die)) {
        int tag = dwarf_tag(&die);
        bool is_struct = dh_is_struct_tag(tag);
        if (scope &&
            (is_struct || tag == DW_TAG_namespace || tag == DW_TAG_typedef || tag == DW_TAG_enumeration_type))
            *dh_map_at(dwarf_index->arena, &dwarf_index->scopes, (uintptr_t)die.addr) = (void *)scope;
        const char *name = is_struct || tag == DW_TAG_namespace ? dh_qualified_name(dwarf_index, &die) : NULL;
        if (name && is_struct && !dwarf_hasattr(&die, DW_AT_declaration))
            add_definition(dwarf_index, &die, name);
        if (is_struct && !is_cxx)
            add_extensions(dwarf_index, &die);
        if (tag == DW_TAG_variable)
            add_variable(dwarf_index, &die);
        else if ((is_struct && is_cxx) || tag == DW_TAG_namespace)
            add_children(dwarf_index, &die, name ? dh_concat(dwarf_index->arena, name, "::") : scope, true,
                         depth + 1);
        else if (tag == DW_TAG_lexical_block ||
                 (tag == DW_TAG_subprogram && !dwarf_hasattr(&die, DW_AT_declaration)))
            add_children(dwarf_index, &die, NULL, is_cxx, depth + 1);
    }
    dwarf_index->is_damaged |= end < 0;
}

static void add_units(struct dh_arena *arena, struct dh_dwarf_index *dwarf_index, Dwarf *dwarf)
{
    Dwarf_CU *unit = NULL;
    Dwarf_Die top;
    int end = 1;
    while (dwarf && !(end = dwarf_get_units(dwarf, unit, &unit, NULL, NULL, &top, NULL)) && top.addr) {
        Dwarf_Die contents = dh_unit_contents(&top);
        dh_progress(arena, "reading types", 0, 0);
        add_children(dwarf_index, &contents, NULL, dh_unit_is_cxx(&top), 0);
    }
    dwarf_index->is_damaged |= end <= 0;
}

static uint64_t by_address(const void *global)
{
    return ((const struct dh_global *)global)->address;
}

struct dh_dwarf_index *dh_dwarf_index_of(struct dh_arena *arena, struct dh_file *file)
{
    static struct dh_dwarf_index empty;
    if (!file->elf)
        return &empty;
    file->arena->on_failure = arena->on_failure;
    if (file->dwarf_index)
        return file->dwarf_index;
    struct dh_dwarf_index *dwarf_index = DH_ARENA_NEW(file->arena, struct dh_dwarf_index);
    Dwarf *dwarf = dwfl_module_getdwarf(file->module, &(Dwarf_Addr){0});
    dwarf_index->arena = file->arena;
    dwarf_index->is_damaged = dh_is_undecodable(file);
    add_units(arena, dwarf_index, dwarf);
    add_units(arena, dwarf_index, dwarf ? dwarf_getalt(dwarf) : NULL);
    DH_SORT(file->arena, &dwarf_index->globals, by_address);
    return file->dwarf_index = dwarf_index;
}
