/* The options of the commands, and the struct that describes a command. */
#ifndef DH_COMMANDS_OPTIONS_H
#define DH_COMMANDS_OPTIONS_H

#include <stdbool.h>

enum dh_command_option {
    DH_OPT_JSON,
    DH_OPT_LIMIT,
    DH_OPT_FULL_STACKS,
    DH_OPT_LOST,
    DH_OPT_SINCE,
    DH_OPT_TYPE,
    DH_OPT_SIZE,
    DH_OPT_SITE,
    DH_OPT_OBJECT,
    DH_OPT_BY,
    DH_OPT_DEPTH,
    DH_OPT_INTERVAL,
    DH_OPT_NTH,
    DH_OPT_FREE,
    DH_OPT_FOLDED,
    DH_OPT_HTML,
    DH_OPT_PPROF,
    DH_OPT_SUPPRESSIONS,
    DH_OPT_COMPACT,
    DH_OPT_LIST,
    DH_OPT_CLEAR,
    DH_OPT_PID,
    DH_OPT_CORE,
    DH_OPT_EXE,
    DH_OPT_SYSROOT,
    DH_OPT_HELP,
    DH_OPT_COUNT
};

#define DH_OPT_BIT(name) (1U << DH_OPT_##name)

struct dh_command_option_info {
    const char *name;
    const char *value; /* NULL if it takes none */
    const char *help;  /* NULL if it is not for users */
};
extern const struct dh_command_option_info dh_command_options[DH_OPT_COUNT];

struct dh_session;

struct dh_command {
    const char *name;
    const char *operand; /* NULL if it takes none */
    unsigned options;    /* a bit per enum dh_command_option */
    /* NULL for the commands that change a live program, which the debugger scripts implement. */
    void (*run)(struct dh_session *session);
    const char *help; /* NULL if it is not for users */
};

/* The options that a command accepts, a bit each. Outside a debugger they include those that choose a process
 * or core. */
unsigned dh_command_options_of(const struct dh_command *command, bool in_debugger);

#endif
