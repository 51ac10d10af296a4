/* A running process. */
#ifndef DH_READERS_PROCESS_H
#define DH_READERS_PROCESS_H

#include "readers/target.h"

/* Pauses a process, which must use dbgheap. The kernel resumes it if we die. */
void dh_open_process(struct dh_target *target, int pid);
/* Reads a process that a debugger has stopped; the caller supplies reader.list_threads and reader.descriptor.
 */
void dh_open_stopped_process(struct dh_target *target, int pid);

#endif
