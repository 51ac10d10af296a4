/* The table of commands. Parsing, help, completion and the man page are all generated from it. */
#ifndef DH_COMMANDS_TABLE_H
#define DH_COMMANDS_TABLE_H

#include "base/text.h"
#include "commands/options.h"

/* Ends with a row whose name is NULL. */
extern const struct dh_command dh_commands[];
const struct dh_command *dh_command_find(const char *name);

/* Writes a line for each command that only reads a heap, or with `live` for each that changes a running
 * program. */
void dh_write_command_list(struct dh_text *text, bool live);
void dh_write_command_help(struct dh_text *text, const struct dh_command *command, bool in_debugger);

/* For the debugger scripts: offsets, flags and names, as JSON. */
void dh_write_constants(struct dh_text *text);

#endif
