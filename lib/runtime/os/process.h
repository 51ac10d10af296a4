/* The options and state of this process. Start-up and fork fill them in. */
#ifndef DH_OS_PROCESS_H
#define DH_OS_PROCESS_H

#include "base/basics.h"
#include "options/table.h"

extern struct dh_options dh_settings DH_HIDDEN;

struct dh_process {
    bool started;

    bool is_child;                 /* of the process that the user started */
    bool reports_exit;             /* makes an exit report: the summary and the report files */
    bool foreign_new;              /* the program replaces some of the C++ operators */
    bool handlers_installed;       /* our signal handler is in front of the program's */
    bool checks_calls;             /* checks the buffers of library calls */
    bool is_exiting;               /* the exit report has begun */
    bool has_checked_leaks;        /* __lsan_do_leak_check has replaced the scan at exit */
    bool uses_raw_exit;            /* it exits by a raw system call, as Go does */
    size_t first_namespaces;       /* the number of link-map namespaces at start-up */
    int pid;                       /* differs from getpid() in the child of a vfork */
    const char *child_status_path; /* the file in which children report to the first process */
    char **arguments;              /* a copy; programs overwrite their own */
    char **environment;            /* a copy of the variables that dbgheap uses */
};
extern struct dh_process dh_process DH_HIDDEN;

/* A program that is only linked with dbgheap behaves as with Microsoft's debug heap, unless an option says
 * otherwise. Preloading turns the rest on. startup.c decides each of these once. */
struct dh_policy {
    bool logs_errors;         /* in dbgheap's log, once each, rather than as Microsoft's reports */
    bool obeys_on_error;      /* the `on-error` option decides whether to abort, not the CRT report mode */
    bool strict_mismatches;   /* a mismatched free is an error for any block type, not a warning */
    bool prints_notices;      /* about suspicious calls that are not errors */
    bool shows_coverage;      /* the summary says how much was checked */
    bool checks_at_exit;      /* even in a process that makes no exit report */
    bool scans_at_exit;       /* for leaks, in a process that does make one */
    bool sets_exit_status;    /* a defect changes the exit status */
    bool reports_on_signal;   /* SIGABRT, SIGTRAP, SIGINT and SIGTERM bring the exit report too */
    bool follows_exec;        /* errors and report files are passed on to the next program */
    bool lsan_follows_report; /* LeakSanitizer's check functions do nothing without an exit report */
};

extern struct dh_policy dh_policy DH_HIDDEN;

/* The reasons why no heap call may take the fast path. */
enum { DH_HAS_ALLOC_HOOK = 1, DH_HAS_TRIGGERS = 2, DH_FOREIGN_MALLOC = 4 };
extern unsigned dh_slow_path_flags DH_HIDDEN;

/* A variable of the environment that the process started with. Works before libc is initialised. */
const char *dh_getenv(const char *name);

/* False in the child of a vfork, which shares our memory, and of a clone that skipped the fork handlers. */
bool dh_is_own_process(void);

/* Whether "NAME=VALUE" is an LD_PRELOAD that names this library. */
bool dh_is_our_preload(const char *variable);

#endif
