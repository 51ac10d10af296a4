/* The work around exec and posix_spawn. All of it may run in the child of a vfork. */
#ifndef DH_PROCESS_EXEC_H
#define DH_PROCESS_EXEC_H

#include <stdbool.h>
#include <stdint.h>

struct dh_exec_args {
    const char *program; /* NULL for the shell of system and popen */
    bool is_searched;    /* the program is looked up in PATH */
    bool replaces;       /* it replaces this process */
    char *const *environment;
    uint64_t real_mask; /* for dh_after_exec */
};

/* Installs the program's own signal mask and actions, for the new program to inherit. It also saves or
 * reports the errors found so far, and records the new program as unchecked if it cannot be preloaded. */
void dh_before_exec(struct dh_exec_args *exec_args);

/* For when the call returns. Both functions keep errno. */
void dh_after_exec(const struct dh_exec_args *exec_args);

/* At start-up, before the report files are opened: takes over the state that dh_before_exec has saved. */
void dh_exec_state_restore(void);

#endif
