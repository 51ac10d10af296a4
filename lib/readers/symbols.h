/* Names for addresses, from DWARF and symbol tables. */
#ifndef DH_READERS_SYMBOLS_H
#define DH_READERS_SYMBOLS_H

#include "inspect/traces.h"
#include "readers/files.h"

/* Implements dh_reader.symbolize for the reader of a dh_source. */
void dh_symbolize(struct dh_reader *reader, struct dh_arena *arena, struct dh_trace **traces, size_t count);

/* The innermost frame at an address of the file. Its location is left empty. */
struct dh_frame dh_frame_at(struct dh_arena *arena, struct dh_file *file, uint64_t address);

/* The symbol that covers an address of the file, or NULL. */
const char *dh_symbol_at(const struct dh_file *file, uint64_t address, uint64_t *offset);

/* A C++ symbol or type made readable; any other name as it is, less its version. */
const char *dh_demangle(struct dh_arena *arena, const char *name, bool is_type);

#endif
