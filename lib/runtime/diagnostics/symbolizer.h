/* Frames are symbolized by a helper process, `dbgheap symbolize`, because this process may be corrupt and
 * libdw allocates. */
#ifndef DH_DIAGNOSTICS_SYMBOLIZER_H
#define DH_DIAGNOSTICS_SYMBOLIZER_H

#include "inspect/results.h"

/* Finds the dbgheap executable, which is installed beside this library. */
void dh_symbolizer_init(const char *library_path);

/* Implements dh_reader.symbolize. The program sees no child process, signal or fd from this. */
void dh_helper_symbolize(struct dh_reader *reader, struct dh_arena *arena, struct dh_stack_trace **traces,
                         size_t count);

/* The same in three steps, of which the second, slow one needs no lock. The first returns NULL if all the
 * traces have their frames. */
struct dh_symbol_request *dh_symbols_request(struct dh_arena *arena, struct dh_stack_trace **traces,
                                             size_t count);
void dh_symbols_wait(struct dh_symbol_request *request);
void dh_symbols_take(struct dh_symbol_request *request);

/* These two let the helper read this process, whose heap must not change meanwhile. The first finds the types
 * of the blocks shown. The second describes the variable or field at `address`. */
void dh_helper_types(struct dh_arena *arena, const dh_block_groups *groups);
void dh_helper_describe_address(struct dh_arena *arena, uint64_t address, struct dh_leak_cause *cause);

#endif
