/* Names for frames come from another process, `dbgheap symbolize`: this one may be corrupt, and libdw
 * allocates. */
#ifndef DH_REPORTING_SYMBOLIZER_H
#define DH_REPORTING_SYMBOLIZER_H

#include "inspect/traces.h"

/* Finds the program, which is installed beside this library. */
void dh_symbolizer_init(const char *library_path);

/* Implements dh_reader.symbolize. The program sees no child, signal or descriptor of this. */
void dh_symbolize_elsewhere(struct dh_reader *reader, struct dh_arena *arena, struct dh_trace **traces,
                            size_t count);

#endif
