/* A target outside this process, with what it takes to find its files. */
#ifndef DH_TARGET_SOURCE_H
#define DH_TARGET_SOURCE_H

#include "inspect/traces.h"

#include <sys/user.h>

/* Set the first four fields and zero the rest before opening. An opener that fails the job still needs
 * closing. */
struct dh_source {
    struct dh_job *job;
    const char *exe;     /* where the program is now, or NULL */
    const char *sysroot; /* a directory that stands for /, or NULL */
    void (*warn)(struct dh_source *source, const char *message);

    struct dh_target target;
    void *state; /* the opener's */
    /* Optional: lets a paused process run on. Stacks can still be read afterwards. */
    void (*resume)(struct dh_source *source);
    void (*close)(struct dh_source *source);
    struct dh_map files; /* symbols.c's */
};

static inline struct dh_source *dh_source_of(struct dh_target *target)
{
    return (struct dh_source *)((char *)target - offsetof(struct dh_source, target));
}

/* Pauses a process, which must use dbgheap. The kernel resumes it if we die. */
void dh_open_process(struct dh_source *source, int pid);
/* Reads a process that a debugger has stopped; the caller supplies target.list_threads and target.descriptor.
 */
void dh_open_stopped_process(struct dh_source *source, int pid);
void dh_open_core(struct dh_source *source, const char *path);

void dh_source_resume(struct dh_source *source);
void dh_source_close(struct dh_source *source);

/* Sets target.descriptor by searching the modules' data, with no symbols. Fails the job if there is none. */
void dh_find_descriptor(struct dh_source *source);

struct dh_thread dh_thread_from_registers(uint64_t id, const struct user_regs_struct *saved);

#endif
