/* Microsoft's report pipeline: hooks, then the destinations of the report's type. Never call it under the
 * lock. */
#ifndef DH_DIAGNOSTICS_CRT_PIPELINE_H
#define DH_DIAGNOSTICS_CRT_PIPELINE_H

#include "runtime/os/call.h"

#include <crtdbg.h>
#include <crtdbg/invalid_parameter.h>

enum { DH_CRT_BUFFER = 4096, DH_CRT_MESSAGE_MAX = 4075 };

struct dh_crt_report {
    int type;
    const char *file;
    int line;
    const char *message; /* NULL for an assertion without one */
    const char *details; /* stacks, for stderr only */
    dh_frame_ptr frame;  /* to take the stack from if the report is fatal and has no details */
    bool skips_stderr;
    bool never_aborts;
    bool was_handled; /* set if a hook took it */
};

/* By report type. */
extern int dh_crt_modes[_CRT_ERRCNT] DH_HIDDEN;
extern _HFILE dh_crt_files[_CRT_ERRCNT] DH_HIDDEN;

/* The hook of _CrtSetReportHook, which is asked after all others. */
extern _CRT_REPORT_HOOK dh_crt_last_hook DH_HIDDEN;

/* Installs or removes a _CrtSetReportHook2 hook. Returns its new reference count, or -1 if it was not
 * there. */
typedef void (*dh_crt_hook)(void);
enum { DH_CRT_HOOKS_FULL = -2 };
int dh_crt_change_hook(bool is_wide, dh_crt_hook hook, bool installs);

/* Returns what _CrtDbgReport does. */
int dh_crt_send(struct dh_crt_report *report);

/* Sends a report from the runtime, and breaks into the debugger if the report asks for that. Keeps errno. */
void dh_crt_reportf(int type, struct dh_call call, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* The variable that holds this thread's invalid-parameter handler, or the process's. */
_invalid_parameter_handler *dh_crt_handler(bool of_thread);
/* Returns false if there is no handler. */
bool dh_crt_call_handler(const char *condition, const char *function, const char *file, int line);

/* Reports `condition` as a failed assertion, calls the handler if there is one, and sets errno to EINVAL. */
void dh_crt_invalid_parameter(const char *condition, struct dh_call call);

DH_INLINE bool dh_crt_require(bool holds, const char *condition, struct dh_call call)
{
    if (!holds)
        dh_crt_invalid_parameter(condition, call);
    return holds;
}

/* Whether the program has a report hook or file. */
bool dh_crt_has_hook_or_file(void);

/* Whether stacks are printed under reports of this type. dh_crt_print writes them to stderr. */
bool dh_crt_shows_details(int type);
void dh_crt_print(const char *text);

#endif
