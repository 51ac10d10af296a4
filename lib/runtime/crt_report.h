/* Microsoft's report pipeline: hooks, then the destinations of the report's type. Never call it under the
 * lock. */
#ifndef DH_RUNTIME_CRT_REPORT_H
#define DH_RUNTIME_CRT_REPORT_H

#include "runtime/runtime.h"

enum { DH_CRT_BUFFER = 4096, DH_CRT_MESSAGE_MAX = 4075 };

struct dh_crt_report {
    int type;
    const char *file;
    int line;
    const char *message; /* NULL for an assertion without one */
    const char *details; /* stacks, for stderr only */
    dh_frame frame;      /* to take the stack from if the report is fatal and has no details */
    bool skips_stderr;
    bool never_aborts;
    bool was_handled; /* set if a hook took it */
};

/* Returns what _CrtDbgReport does. */
int dh_crt_send(struct dh_crt_report *report);

/* A report of our own, followed by a break if it asks for one. Keeps errno. */
void dh_crt_complain(int type, struct dh_call call, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Reports `condition` as a failed assertion and sets errno to EINVAL. */
void dh_crt_refuse(const char *condition, struct dh_call call);

DH_INLINE bool dh_crt_require(bool holds, const char *condition, struct dh_call call)
{
    if (!holds)
        dh_crt_refuse(condition, call);
    return holds;
}
#define DH_REQUIRE(condition) dh_crt_require(condition, #condition, DH_CALL(__func__))

/* Whether the program has a report hook or file. */
bool dh_crt_is_listening(void);

/* Whether details under a report of this type would be printed, and the way to print some. */
bool dh_crt_shows_details(int type);
void dh_crt_print(const char *text);

#endif
