/* This process: its options, and its part in the run. Start-up and fork fill them in. */
#ifndef DH_OS_PROCESS_H
#define DH_OS_PROCESS_H

#include "base/basics.h"
#include "options/table.h"

extern struct dh_options dh_settings DH_HIDDEN;

struct dh_process {
    bool started;
    bool preloaded;                /* and so reports in dbgheap's words, not Microsoft's */
    bool is_child;                 /* of the process that the user started */
    bool reports_exit;             /* scans for leaks and writes the report files */
    bool foreign_new;              /* the program replaces some of the C++ operators */
    bool handlers_installed;       /* the runtime stands between the kernel and the program's handlers */
    bool checks_calls;             /* the buffers of library calls */
    bool is_exiting;               /* the final report has begun */
    bool has_checked_leaks;        /* the program has had the check at exit made early */
    bool uses_raw_exit;            /* by a system call of its own, as Go does */
    size_t first_namespaces;       /* how many the loader had at the start */
    int pid;                       /* differs from getpid() in the child of a vfork */
    const char *child_status_path; /* the file in which children tell the first process what they found */
    char **arguments;              /* a copy; programs overwrite their own */
    char **environment;            /* the variables that concern us, as at the start */
};
extern struct dh_process dh_process DH_HIDDEN;

/* A variable of the environment that the process started with. Works before libc is initialised. */
const char *dh_getenv(const char *name);

/* False in the child of a vfork, which shares our memory, and of a clone that skipped the fork handlers. */
bool dh_is_own_process(void);

/* Whether "NAME=VALUE" is an LD_PRELOAD that names this library. */
bool dh_is_our_preload(const char *variable);

#endif
