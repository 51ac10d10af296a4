/* Symbolization, from DWARF and symbol tables. */
#ifndef DH_READERS_SYMBOLS_H
#define DH_READERS_SYMBOLS_H

#include "inspect/stack_traces.h"
#include "readers/elf_files.h"

/* Implements dh_reader.symbolize for the reader of a dh_target. */
void dh_symbolize(struct dh_reader *reader, struct dh_arena *arena, struct dh_stack_trace **traces,
                  size_t count);

/* The frames at an address of the file, innermost first; at least one. Their locations are left empty. */
typedef DH_ARRAY(struct dh_frame) dh_frames;
const dh_frames *dh_frames_at(struct dh_arena *arena, struct dh_file *file, uint64_t address);

/* The symbol that covers an address of the file, or NULL. */
const char *dh_symbol_at(const struct dh_file *file, uint64_t address, uint64_t *offset);

/* The file of a module. `view` may be NULL; the result never is. */
struct dh_file *dh_file_of_module(struct dh_target *target, const struct dh_module_view *view);

/* The functions, inlined or not, whose code contains an address, outermost first. */
enum { DH_SCOPES_MAX = 64 };
struct dh_scopes {
    Dwarf_Addr address;
    Dwarf_Die *unit; /* NULL without debug information */
    size_t count;
    Dwarf_Die dies[DH_SCOPES_MAX];
};
void dh_find_scopes(struct dh_file *file, uint64_t address, struct dh_scopes *scopes);

/* Sets frame->short_function from the frame's other fields. */
void dh_shorten_name(struct dh_arena *arena, struct dh_frame *frame);

#endif
