/* Starting a program on the debug heap. */
#ifndef DH_CLI_LAUNCH_H
#define DH_CLI_LAUNCH_H

#include "cli.h"
#include "options/options.h"

/* A report file in this directory is an fd that is already open. It is appended to, not truncated. */
#define DH_FD_DIRECTORY "/proc/self/fd/"

struct dh_launch {
    struct dh_options options;
    struct dh_text settings; /* for DBGHEAP_OPTIONS */
    struct dh_text typed;    /* the options as the user gave them, for a command to repeat */
    char **program;          /* its name and arguments */
    const char *path;
};

/* Starts from the settings in DBGHEAP_OPTIONS. */
struct dh_launch *dh_launch_create(void);

/* Applies "name" or "name=value", or fails. Paths are made absolute, since children may run elsewhere. */
void dh_launch_set(struct dh_launch *launch, const char *setting);

/* Parses the options before the program's name. The optional `take_own` sees each one first, without its
 * dashes, and returns how many arguments it consumed. Returns false after printing the help. */
bool dh_launch_parse(struct dh_launch *launch, const char *command, char **argv,
                     int (*take_own)(const char *option, const char *next, void *context), void *context);

/* Checks the suppression files and the program, and empties the report files. Returns 0, or 126 or 127 after
 * a message. */
int dh_launch_prepare(struct dh_launch *launch);

/* Executes the program, with the settings in `more` added. Returns 126 or 127 if exec fails. */
int dh_launch_exec(const struct dh_launch *launch, const char *more);

/* Adds to the file that an option names, if it names one. dh_launch_prepare has emptied it. */
void dh_write_named_file(const char *pattern, const char *content);

/* name="value", as DBGHEAP_OPTIONS wants it. */
char *dh_quote_setting(const char *name, const char *value);

/* Calls `set` with each variable that preloads the runtime. */
void dh_each_preload_variable(void (*set)(const char *name, const char *value, void *context), void *context);

#endif
