/* The source line of an address, and its text if the file is on this machine. */
#ifndef DH_READERS_LINES_H
#define DH_READERS_LINES_H

#include "inspect/stack_traces.h"
#include "readers/elf_files.h"

/* Returns the file's name, or NULL. */
const char *dh_line_at(Dwarf_Die *unit, Dwarf_Addr address, int *line);

/* Whether a file has debug information that libdw cannot read. */
bool dh_is_undecodable(const struct dh_file *file);

/* The frame's file as seen from the working directory, if that is shorter; else NULL. */
const char *dh_relative_path(struct dh_target *target, struct dh_arena *arena, const struct dh_frame *frame);

/* The text of the frame's line. NULL if the file is missing, huge, or has changed since `built` was made. */
const char *dh_source_line(struct dh_target *target, struct dh_arena *arena, const struct dh_frame *frame,
                           const struct dh_file *built);

#endif
