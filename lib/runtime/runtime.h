/* The state that all of the runtime shares. */
#ifndef DH_RUNTIME_H
#define DH_RUNTIME_H

#include "format/block.h"
#include "inspect/job.h"
#include "options/options.h"

#include <crtdbg.h>

#define DH_COLD __attribute__((cold, noinline))
#define DH_UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define DH_LIKELY(condition) __builtin_expect(!!(condition), 1)

/* Keeps stores in program order for a debugger, a signal handler or a core that catches us in between. */
#define DH_IN_ORDER() __atomic_signal_fence(__ATOMIC_SEQ_CST)

/* The variables themselves. They are reached through the GOT, so a program's copy relocation is honoured. */
#undef _crtDbgFlag
#undef _crtBreakAlloc
extern int _crtDbgFlag;
extern long _crtBreakAlloc;

#pragma GCC visibility push(hidden)

/* The exported descriptor, under a name that binds directly. */
extern struct dh_descriptor dh_state;
extern struct dh_options dh_settings;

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
extern struct dh_process dh_process;

/* Reasons why heap calls cannot take the fast path. */
enum { DH_NOT_STARTED = 1, DH_HOOKED = 2, DH_OPTION_EVENTS = 4, DH_MAYBE_BYPASSED = 8 };
extern unsigned dh_attention;

struct dh_thread_state {
    uint32_t id; /* from 1, once the thread has needed one */
    union {
        uint32_t unusual;
        struct {
            uint16_t private_depth; /* libc is allocating on our behalf */
            uint16_t ignore_depth;
        };
    };
    bool new_has_failed;                                                  /* see new.c */
    const void *in_alloc_hook, *in_report_hook, *in_check, *in_assertion; /* see reentry.h */
};
/* Initial-exec, since the other models allocate. */
extern _Thread_local struct dh_thread_state dh_thread __attribute__((tls_model("initial-exec")));

/* The frame of the exported function that the program called: the caller's frame pointer, then the return
 * address. That function must still be running, so the runtime is built without tail calls. */
typedef const uint64_t *dh_frame;
#define DH_THIS_FRAME ((dh_frame)__builtin_frame_address(0))

/* A call from the program, as reports name it. */
struct dh_call {
    dh_frame frame;
    const char *name;
};
#define DH_CALL(name) ((struct dh_call){DH_THIS_FRAME, name})

/* Reads the options and installs the handlers, unless that has been done. */
void dh_start(void);

/* A variable of the environment that the process started with. Works before libc is initialised. */
const char *dh_getenv(const char *name);

DH_INLINE void *dh_refuse(int error)
{
    errno = error;
    return NULL;
}

DH_INLINE bool dh_is_own_code(uint64_t address)
{
    return address >= dh_state.image_start && address < dh_state.image_end;
}

#pragma GCC visibility pop

#endif
