/* A type as far as a walk of the heap needs it: a name, a size, and where its pointers are. */
#ifndef DH_READERS_TYPES_H
#define DH_READERS_TYPES_H

#include "base/text.h"
#include "readers/dwarf_index.h"

#include <elfutils/libdw.h>

/* A union is opaque, since nothing says which member is in use. */
enum dh_type_kind { DH_OPAQUE, DH_POINTER, DH_STRUCT, DH_ARRAY_TYPE };

struct dh_member {
    const char *name; /* NULL for a base class, and for the standard library's private members */
    uint64_t offset;
    struct dh_type_info *type_info;
};

struct dh_type_info {
    enum dh_type_kind kind;
    const char *name;
    const char *array_name;
    uint64_t size; /* 0 if unknown */
    bool has_pointers;
    bool is_flexible; /* it ends in an array that may go on to the end of its block */
    DH_ARRAY(struct dh_member) members;
    struct dh_type_info *element; /* of an array; for a pointer, use dh_pointee */
    struct dh_dwarf_index *dwarf_index;
    Dwarf_Die die;
};

/* The type that an entry's DW_AT_type refers to. NULL for void, or if it cannot be read. */
struct dh_type_info *dh_type_of(struct dh_dwarf_index *dwarf_index, Dwarf_Die *die);
struct dh_type_info *dh_type_info_of(struct dh_dwarf_index *dwarf_index, Dwarf_Die *type);
/* Likewise for the first template argument of a class or function. */
struct dh_type_info *dh_template_argument_of(struct dh_dwarf_index *dwarf_index, Dwarf_Die *die);
struct dh_type_info *dh_pointee(struct dh_type_info *pointer);

/* A type of which only the name is known. */
struct dh_type_info *dh_named_type(struct dh_arena *arena, const char *name);

struct dh_pointer_walk {
    void (*visit)(struct dh_pointer_walk *walk, uint64_t address, struct dh_type_info *pointer);
    uint64_t end; /* nothing from here on is visited */
};
void dh_walk_pointers(struct dh_pointer_walk *walk, struct dh_type_info *type_info, uint64_t address);

/* Appends the C expression that selects the pointer at `offset`, such as ".slots[3].next", and sets *field to
 * its last member name. False if the type has no pointer there. */
bool dh_write_field(struct dh_text *text, const struct dh_type_info *type_info, uint64_t offset,
                    const char **field);

#endif
