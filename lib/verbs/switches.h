/* The options of the verbs, and what describes a verb. */
#ifndef DH_VERBS_SWITCHES_H
#define DH_VERBS_SWITCHES_H

#include <stdbool.h>

enum dh_switch {
    DH_SWITCH_JSON,
    DH_SWITCH_LIMIT,
    DH_SWITCH_FULL_STACKS,
    DH_SWITCH_LOST,
    DH_SWITCH_SINCE,
    DH_SWITCH_TYPE,
    DH_SWITCH_SIZE,
    DH_SWITCH_SITE,
    DH_SWITCH_BY,
    DH_SWITCH_DEPTH,
    DH_SWITCH_INTERVAL,
    DH_SWITCH_NTH,
    DH_SWITCH_FREE,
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

#define DH_SWITCH_BIT(name) (1U << DH_SWITCH_##name)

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

/* The switches that a verb offers, which outside a debugger include those that choose a process or core. */
unsigned dh_verb_switches(const struct dh_verb *verb, bool in_debugger);

#endif
