/* The commands that look at a heap, the same in the shell, GDB, LLDB and Python. */
#ifndef DH_VERBS_H
#define DH_VERBS_H

#include "report/text.h"
#include "target/hosted.h"

enum dh_stream { DH_TO_OUTPUT = 1, DH_TO_ERRORS = 2, DH_TO_PROGRESS = 3 };

/* Who runs a verb. lib/python/dbgheap/_engine.py mirrors it. */
struct dh_host {
    void (*write)(int stream, const char *data, size_t length);
    int (*is_interrupted)(void);
    int color;
    struct dh_debugger debugger; /* all NULL outside one */
};

/* Runs words[0] with the other words as its arguments. Returns 0, 23 if it found a defect, or 2 after writing
 * a line to DH_TO_ERRORS that names the cause. This is all that libdbgheap-inspect.so exports. */
int dh_verb_run(const struct dh_host *host, int count, const char *const *words);

enum dh_switch {
    DH_SWITCH_JSON,
    DH_SWITCH_LIMIT,
    DH_SWITCH_LOST,
    DH_SWITCH_SINCE,
    DH_SWITCH_TYPE,
    DH_SWITCH_SIZE,
    DH_SWITCH_SITE,
    DH_SWITCH_FOLDED,
    DH_SWITCH_HTML,
    DH_SWITCH_SUPPRESSIONS,
    DH_SWITCH_COMPACT,
    DH_SWITCH_LIST,
    DH_SWITCH_CLEAR,
    DH_SWITCH_PID,
    DH_SWITCH_CORE,
    DH_SWITCH_EXE,
    DH_SWITCH_SYSROOT,
    DH_SWITCH_HELP,
    DH_SWITCH_COUNT
};

struct dh_switch_info {
    const char *name;
    const char *value; /* NULL if it takes none */
    const char *help;  /* NULL if it is not for users */
};
extern const struct dh_switch_info dh_switches[DH_SWITCH_COUNT];

struct dh_session;

struct dh_verb {
    const char *name;
    const char *operand; /* NULL if it takes none */
    unsigned switches;   /* a bit per enum dh_switch */
    /* NULL for the verbs that change a live program, which the debugger scripts implement. */
    void (*run)(struct dh_session *session);
    const char *help; /* NULL if it is not for users */
};

/* Ends with a row whose name is NULL. */
extern const struct dh_verb dh_verbs[];
const struct dh_verb *dh_verb_find(const char *name);

/* The switches that a verb offers, which outside a debugger include those that choose a target. */
unsigned dh_verb_switches(const struct dh_verb *verb, bool in_debugger);

/* A line for each verb that looks at a heap, or with `live` for each of the others. */
void dh_write_verb_list(struct dh_text *text, bool live);
void dh_write_verb_help(struct dh_text *text, const struct dh_verb *verb, bool in_debugger);

#endif
