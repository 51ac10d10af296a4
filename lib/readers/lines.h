/* The source line of an address. */
#ifndef DH_READERS_LINES_H
#define DH_READERS_LINES_H

#include "readers/elf_files.h"

#include <elfutils/libdw.h>

/* Returns the file's name, or NULL. */
const char *dh_line_at(Dwarf_Die *unit, Dwarf_Addr address, int *line);

/* Whether a file has debug information that libdw cannot read. */
bool dh_is_undecodable(const struct dh_file *file);

#endif
