/* The target of a command: another process or its core, and where to find its ELF files. */
#ifndef DH_READERS_TARGET_H
#define DH_READERS_TARGET_H

#include "base/collections.h"
#include "inspect/reader.h"

#include <sys/user.h>

/* Set the first four fields and zero the rest before calling a dh_open_* function. Call dh_target_close even
 * if that fails. */
struct dh_target {
    struct dh_arena *arena;
    const char *exe;     /* where the program is now, or NULL */
    const char *sysroot; /* a directory that stands for /, or NULL */
    void (*warn)(struct dh_target *target, const char *message);

    struct dh_reader reader;
    int live_thread; /* under which /proc shows a running process, or 0 */
    void *state;     /* private to the dh_open_* function */
    /* Optional: lets a paused process run on. Stacks can still be read afterwards. */
    void (*resume)(struct dh_target *target);
    void (*close)(struct dh_target *target);
    dh_mappings mappings;       /* the cache of elf_files.c */
    struct dh_map files;        /* the cache of symbols.c */
    struct dh_map source_files; /* these two are the caches of source_files.c */
    const char *working_directory;
    struct dh_stacks *stacks; /* the cache of locals.c */
};

static inline struct dh_target *dh_target_of(struct dh_reader *reader)
{
    return (struct dh_target *)((char *)reader - offsetof(struct dh_target, reader));
}

/* A core from the kernel or from gcore. What it leaves out of a mapped file is read from that file. */
void dh_open_core(struct dh_target *target, const char *path);
/* Pauses a process, which must use dbgheap. The kernel resumes it if we die. */
void dh_open_process(struct dh_target *target, int pid);
/* A process that is stopped already. The caller supplies reader.list_threads and reader.descriptor. */
void dh_open_stopped_process(struct dh_target *target, int pid);

void dh_target_resume(struct dh_target *target);
void dh_target_close(struct dh_target *target);

/* Sets reader.descriptor by searching the modules' data, with no symbols. Fails if there is none. */
void dh_find_descriptor(struct dh_target *target);

struct dh_thread_regs dh_thread_from_registers(uint64_t id, const struct user_regs_struct *saved);

#endif
