/* The commands of the `dbgheap` program. Each takes the words after its name, ending with NULL, and returns
 * the exit status. dh_fail on dh_cli_job ends any of them with status 2. */
#ifndef DH_CLI_H
#define DH_CLI_H

#include "report/text.h"

extern struct dh_job dh_cli_job;

int dh_command_run(char **words);
int dh_command_valgrind(char **words);
int dh_command_gdb(char **words);
int dh_command_lldb(char **words);
int dh_command_blame(char **words);
int dh_command_sweep(char **words);
int dh_command_symbolize(char **words);

void dh_print_help(void);
/* Returns false for a command that has no help of this kind. */
bool dh_print_command_help(const char *name);
int dh_command_manual(char **words);
int dh_command_completion(char **words);

/* A string in dh_cli_job's memory. */
char *dh_format(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* A file of this installation, by its path from the prefix. Fails if it is missing. */
char *dh_installed_file(const char *relative);

/* TMPDIR, if the options can name a file in it, or else /tmp. */
const char *dh_temporary_directory(void);

/* The path that a shell would run for `name`, or NULL. *is_denied is set if there is one that cannot be run.
 */
char *dh_find_program(const char *name, bool *is_denied);

#endif
