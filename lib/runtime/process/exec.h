/* Starting another program, in this process or in a child. All of it may run in the child of a vfork. */
#ifndef DH_PROCESS_EXEC_H
#define DH_PROCESS_EXEC_H

#include <stdbool.h>
#include <stdint.h>

struct dh_exec_args {
    const char *program; /* NULL for the shell of system and popen */
    bool is_searched;    /* in PATH */
    bool replaces;       /* this process */
    char *const *environment;
    uint64_t real_mask; /* for dh_after_exec */
};

/* Puts the program's own view of its signals in force, for the other to inherit. Sees to it that what was
 * found so far is not lost, and that the verdict says so if the other cannot be checked. */
void dh_before_exec(struct dh_exec_args *exec_args);

/* If we are still here. Both keep errno. */
void dh_after_exec(const struct dh_exec_args *exec_args);

#endif
