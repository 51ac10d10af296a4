/* This process: its options, and its part in the run. Start-up and fork fill them in. */
#ifndef DH_OS_PROCESS_H
#define DH_OS_PROCESS_H

#include "base/basics.h"
#include "options/options.h"

extern struct dh_options dh_settings DH_HIDDEN;

struct dh_process {
    bool started;
    bool preloaded;     /* and so reports in dbgheap's words, not Microsoft's */
    bool is_child;      /* of the process that the user started */
    bool reports_exit;  /* scans for leaks and writes the report files */
    bool foreign_new;   /* the program replaces some of the C++ operators */
    int pid;            /* differs from getpid() in the child of a vfork */
    const char *tally;  /* the file that a child creates to tell the first process of a defect */
    char **arguments;   /* a copy; programs overwrite their own */
    char **environment; /* the variables that concern us, as at the start */
};
extern struct dh_process dh_process DH_HIDDEN;

/* A variable of the environment that the process started with. Works before libc is initialised. */
const char *dh_getenv(const char *name);

bool dh_debugger_is_attached(void);

#endif
