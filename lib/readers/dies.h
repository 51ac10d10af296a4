/* Accessors for DWARF's debugging information entries (DIEs). They return NULL or 0 for what is missing or
 * corrupt. */
#ifndef DH_READERS_DIES_H
#define DH_READERS_DIES_H

#include <elfutils/libdw.h>
#include <stdbool.h>

/* Limits all recursion, since corrupt DWARF can nest without end. */
enum { DH_NESTING_MAX = 128 };

#define DH_EACH_CHILD(child, parent) \
    for (int end = dwarf_child(parent, &(child)); !end; end = dwarf_siblingof(&(child), &(child)))

const char *dh_die_string(Dwarf_Die *die, unsigned attribute);
Dwarf_Word dh_die_number(Dwarf_Die *die, unsigned attribute);
/* Fills in and returns `result`. */
Dwarf_Die *dh_die_reference(Dwarf_Die *die, unsigned attribute, Dwarf_Die *result);

/* Like dwarf_haspc, but false for code that the linker discarded, which it leaves described at address 0. */
bool dh_die_contains(Dwarf_Die *die, Dwarf_Addr address);

/* The unit's entries: its own, or with split DWARF those in its .dwo file. */
Dwarf_Die dh_unit_contents(Dwarf_Die *unit);

bool dh_unit_is_cxx(Dwarf_Die *unit);

#endif
