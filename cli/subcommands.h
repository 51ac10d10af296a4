/* The commands that do not look at a heap. Each takes the NULL-terminated arguments after its name, and
 * returns the exit status. Only main.c calls them. */
#ifndef DH_CLI_SUBCOMMANDS_H
#define DH_CLI_SUBCOMMANDS_H

#include "cli.h"

int dh_cli_run(char **argv);
int dh_cli_valgrind(char **argv);
int dh_cli_gdb(char **argv);
int dh_cli_lldb(char **argv);
int dh_cli_blame(char **argv);
int dh_cli_sweep(char **argv);
int dh_cli_report(char **argv);

/* The runtime's helper processes. They read a request on stdin, and write the reply to stdout. */
int dh_cli_symbolize(char **argv);
int dh_cli_describe(char **argv);

#endif
