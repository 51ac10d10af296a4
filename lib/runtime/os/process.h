/* The options and state of this process, which start-up and fork fill in, and the state of each thread. */
#ifndef DH_OS_PROCESS_H
#define DH_OS_PROCESS_H

#include "base/basics.h"
#include "format/layout.h"
#include "options/table.h"

extern struct dh_options dh_settings DH_HIDDEN;

struct dh_process {
    bool started;

    bool is_child;                 /* of the process that the user started */
    bool reports_exit;             /* makes an exit report: the summary and the report files */
    bool foreign_new;              /* the program replaces some of the C++ operators */
    bool handlers_installed;       /* our signal handler is in front of the program's */
    bool traps_system_calls;       /* a watch's filter raises SIGSYS, which must never be blocked */
    bool checks_calls;             /* checks the buffers of library calls */
    bool is_exiting;               /* the exit report has begun */
    bool has_checked_leaks;        /* __lsan_do_leak_check has replaced the scan at exit */
    bool is_becoming_daemon;       /* inside daemon(), whose child takes the first process's place */
    bool uses_raw_exit;            /* it exits by a raw system call, as Go does */
    size_t initial_namespaces;     /* the number of link-map namespaces at start-up */
    int pid;                       /* differs from getpid() in the child of a vfork */
    const char *child_status_path; /* the file in which children report to the first process */
    const char *not_exact;         /* why the option `exact` could not start */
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

/* Under the option `exact`: why some accesses have gone unchecked, or NULL if none has. */
const char *dh_exact_gap(void);

/* Whether "NAME=VALUE" is an LD_PRELOAD that names this library. */
bool dh_is_our_preload(const char *variable);

struct dh_tls {
    uint32_t id;         /* from 1, in order of thread creation; 0 until first needed */
    bool is_initialized; /* it has an id, and is ready for our signals */
    bool is_on_alt_stack;
    bool locked_outside_heap_call; /* it holds the lock, but the heap is consistent */
    bool faults_muted;             /* see dh_mute_faults */
    bool is_stepping_call;         /* see dh_guard_reprotect_after_call */
    uint64_t blocked_faults;       /* see signal_masks.h */
    uint64_t deferred_signals;     /* blocked until the lock is released */
    const void *interrupted;       /* the signal context that a leak scan uses for this thread */
    struct dh_alt_stack *signal_stack;
    struct dh_thread_heap_state *locked_heap; /* the thread heap that it holds or is locking */
    void *thread_heap;                        /* struct dh_thread_heap, or NULL */
    void *unwind_cache;                       /* see capture.c */
    /* The fast path tests both counters with one load. */
    union {
        uint32_t slow_path_depths;
        struct {
            uint16_t internal_depth; /* allocations are dbgheap's own while this is not 0 */
            uint16_t ignore_depth;
        };
    };
    bool new_has_failed;                                                  /* see new.c */
    const void *in_alloc_hook, *in_report_hook, *in_check, *in_assertion; /* see dh_is_reentered */
};
/* Initial-exec, since the other models allocate. */
extern _Thread_local struct dh_tls dh_tls __attribute__((tls_model("initial-exec")));

uint32_t dh_new_thread_id(void);

DH_INLINE uint32_t dh_thread_id(void)
{
    return DH_LIKELY(dh_tls.id) ? dh_tls.id : (dh_tls.id = dh_new_thread_id());
}

#endif
