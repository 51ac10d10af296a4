/* Blocks that the program has lent to streams as their buffers. libc fills and flushes those by system calls
 * that pass by us, so they are checked where a call of the program's may lead to one. All of it keeps errno.
 */
#ifndef DH_CALLS_STREAMS_H
#define DH_CALLS_STREAMS_H

#include "runtime/os/call.h"

#include <stdio.h>

/* Checks the buffer, and notes it if it is a block. Only the latest 64 are known. */
void dh_track_setvbuf(const FILE *stream, const char *buffer, size_t size, struct dh_call call);

extern size_t dh_setvbuf_count DH_HIDDEN; /* how many were ever noted */

/* Before a call that reads from `stream`, or else only flushes it. NULL stands for all. */
void dh_check_stream(const FILE *stream, bool is_input, bool *reported, struct dh_call call);

#endif
