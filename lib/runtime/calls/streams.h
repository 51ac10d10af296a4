/* Heap blocks that the program has given to setvbuf. libc fills and flushes them with system calls that we
 * cannot see, so they are checked at each stdio call that may cause one. These functions keep errno. */
#ifndef DH_CALLS_STREAMS_H
#define DH_CALLS_STREAMS_H

#include "runtime/os/call.h"

#include <stdio.h>

/* Checks the buffer, and records it if it is a heap block. Only the latest 64 are kept. */
void dh_track_setvbuf(const FILE *stream, const char *buffer, size_t size, struct dh_call call);

extern size_t dh_setvbuf_count DH_HIDDEN; /* how many were ever recorded */

/* Call this before reading from `stream`, or flushing it. NULL means all streams. */
void dh_check_stream(const FILE *stream, bool is_input, bool *reported, struct dh_call call);

#endif
