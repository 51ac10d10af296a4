/* Names for addresses, from DWARF and symbol tables. */
#ifndef DH_TARGET_SYMBOLS_H
#define DH_TARGET_SYMBOLS_H

#include "target/files.h"

/* Implements dh_target.symbolize for the target of a dh_source. */
void dh_symbolize(struct dh_target *target, struct dh_job *job, struct dh_trace **traces, size_t count);

/* The innermost frame at an address of the file. Its location is left empty. */
struct dh_frame dh_frame_at(struct dh_job *job, struct dh_file *file, uint64_t address);

/* The symbol that covers an address of the file, or NULL. */
const char *dh_symbol_at(const struct dh_file *file, uint64_t address, uint64_t *offset);

/* A C++ symbol or type made readable; any other name as it is, less its version. */
const char *dh_demangle(struct dh_job *job, const char *name, bool is_type);

#endif
