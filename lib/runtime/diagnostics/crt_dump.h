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

#endif
