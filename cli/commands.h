/* The commands that run a program. Each takes the words after its name, ending with NULL, and returns the
 * exit status. Only main.c calls them. */
#ifndef DH_CLI_COMMANDS_H
#define DH_CLI_COMMANDS_H

#include "cli.h"

int dh_command_run(char **argv);
int dh_command_valgrind(char **argv);
int dh_command_gdb(char **argv);
int dh_command_lldb(char **argv);
int dh_command_blame(char **argv);
int dh_command_sweep(char **argv);

/* The runtime's helpers: a request on stdin, and the answer on stdout. */
int dh_command_symbolize(char **argv);
int dh_command_describe(char **argv);

#endif
