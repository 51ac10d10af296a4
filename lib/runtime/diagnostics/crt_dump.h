/* Microsoft's block dumps. Blocks are collected under the lock and reported after it is released, because
 * reporting runs the program's hooks. */
#ifndef DH_DIAGNOSTICS_CRT_DUMP_H
#define DH_DIAGNOSTICS_CRT_DUMP_H

#include "runtime/os/call.h"

#include <crtdbg.h>

extern _CRT_DUMP_CLIENT dh_crt_dump_client DH_HIDDEN;

bool dh_crt_counts_as_leak(unsigned type);

/* Dumps the blocks that are newer than `since`, under `heading` if that is not NULL. */
void dh_crt_dump_objects(uint64_t since, const char *heading, struct dh_call call);
/* Returns whether there were any. */
bool dh_crt_dump_leaks(struct dh_call call);

void dh_crt_each_client(_CrtDoForAllClientObjectsCallback callback, void *context);

/* Some blocks are allocated in the program's own modules, but not by its programmer: a locale and its facets,
 * the exception pool of a static C++ library, and a test framework's state. Windows does not count the first
 * two as leaks, and the programmer cannot fix the third. This changes those allocated since the last call to
 * CRT blocks. */
void dh_crt_reclassify(void);

#endif
