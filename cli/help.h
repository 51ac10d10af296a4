/* The help, the man page and the bash completion, all generated from the tables of options and commands. */
#ifndef DH_CLI_HELP_H
#define DH_CLI_HELP_H

#include "cli.h"
#include "options/table.h"

extern const struct dh_option dh_report_options[8];

void dh_print_help(void);
/* Returns false for a command that has no help of this kind. */
bool dh_print_command_help(const char *name);
int dh_cli_manual(char **argv);
int dh_cli_completion(char **argv);

#endif
