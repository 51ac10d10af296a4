/* What /proc says about a process, read without malloc. A pid of 0 is the calling thread. */
#ifndef DH_BASE_PROCFS_H
#define DH_BASE_PROCFS_H

#include "base/mappings.h"

/* Opens /proc/PID/NAME for reading, or returns -1. */
int dh_proc_open(int pid, const char *name);

/* These two return the file's contents with a terminator after them. On failure they return NULL and set
 * errno, to EFBIG if there are more than `limit` bytes. */
char *dh_read_to_end(struct dh_arena *arena, int fd, size_t limit, size_t *size);
char *dh_read_file(struct dh_arena *arena, const char *path, size_t limit, size_t *size);

/* The contents of /proc/PID/NAME, or NULL. */
char *dh_proc_read(struct dh_arena *arena, int pid, const char *name, size_t *size);

/* The number after `field`, such as "TracerPid:", in /proc/PID/status; 0 if there is none. */
long dh_proc_status_number(int pid, const char *field);

/* Whether a thread has exited, although it may still be listed. */
bool dh_proc_is_dead(int thread);

/* Whether the kernel started the thread for io_uring. It never runs the program's code. */
bool dh_proc_is_kernel_worker(int thread);

/* Calls `visit` with the id of each thread. Returns false if they cannot be listed. */
bool dh_proc_each_thread(int pid, void (*visit)(int thread, void *context), void *context);

void dh_proc_list_mappings(struct dh_arena *arena, int pid, dh_mappings *mappings);

/* Copies as many of the leading bytes as are readable, and returns that count. Keeps errno. */
size_t dh_proc_read_memory(int pid, uint64_t address, void *buffer, size_t length);

/* Returns the first run of pages in `range` that are resident or swapped out. It is empty if there are none,
 * and the whole range if the kernel does not say. */
struct dh_addr_range dh_proc_next_resident(int pid, struct dh_addr_range range);

/* The same for a range in a shared mapping, whose pages keep their contents when this process does not have
 * them resident. Reading a page that was never written would allocate it. Of a file on disk above 256 MiB,
 * only the resident pages count. */
struct dh_addr_range dh_proc_next_shared(int pid, const struct dh_mapping *mapping,
                                         struct dh_addr_range range);

/* The name under which root can open a mapping's file, even after it was deleted. */
enum { DH_MAPPING_PATH_MAX = 64 };
void dh_proc_mapping_path(int pid, const struct dh_mapping *mapping, char path[DH_MAPPING_PATH_MAX]);

#endif
