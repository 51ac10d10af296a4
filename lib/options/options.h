/* Reads options from text. Nothing here allocates. */
#ifndef DH_OPTIONS_OPTIONS_H
#define DH_OPTIONS_OPTIONS_H

#include "options/table.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define DH_OPTIONS_VARIABLE "DBGHEAP_OPTIONS"
/* "PID:FILE", set by the CLI: the process that was started, and the file that a child with defects creates.
 */
#define DH_RUN_VARIABLE "DBGHEAP_RUN"

/* Sets the defaults in zeroed memory. */
void dh_options_init(struct dh_options *options);

/* The row called `name`, or NULL. */
const struct dh_option *dh_option_find(const char *name, size_t length);

/* Applies one "name" or "name=value". On failure nothing changes, and problem[DH_PROBLEM_MAX] says why. */
bool dh_options_apply(struct dh_options *options, const char *setting, char *problem);

/* Applies settings separated by spaces or colons; quotes keep those inside a value. Calls `complain` for
 * each bad setting and goes on. Returns whether all were good. */
bool dh_options_parse(struct dh_options *options, const char *text, void (*complain)(const char *problem));

/* Whether the user set the option, rather than leaving its default. */
bool dh_option_was_given(const struct dh_options *options, const char *name);

#endif
