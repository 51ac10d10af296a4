/* Reads back what dbgheap top --json wrote. */
#ifndef DH_READERS_TOP_JSON_READER_H
#define DH_READERS_TOP_JSON_READER_H

#include "inspect/results.h"

enum { DH_SAVED_TOP_MAX = 1 << 30 };

/* The groups have only their totals and frames. Any other input fails with a message that names `origin`. */
dh_block_groups dh_parse_saved_top(struct dh_arena *arena, const char *origin, const char *text);

#endif
