/* Helpers for the whole `dbgheap` program. A dh_fail on dh_cli_arena ends it with status 2. */
#ifndef DH_CLI_H
#define DH_CLI_H

#include "base/basics.h"
#include "base/strings.h"
#include "base/text.h"

extern struct dh_arena dh_cli_arena;

typedef DH_ARRAY(char *) dh_argument_list;

/* A string in dh_cli_arena's memory. */
#define dh_format(...) dh_sprintf(&dh_cli_arena, __VA_ARGS__)

/* Prints a line on stderr, after "dbgheap: ". */
void dh_cli_info(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* A file of this installation, by its path from the prefix. Fails if it is missing. */
char *dh_installed_file(const char *relative);

/* TMPDIR if it is absolute and has no '%', which options would expand; otherwise /tmp. */
const char *dh_temporary_directory(void);

/* The path that a shell would run for `name`, or NULL. *is_denied is set if there is one that cannot be run.
 */
char *dh_find_program(const char *name, bool *is_denied);

#endif
