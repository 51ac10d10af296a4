/* Reads options from text. Nothing here allocates. */
#ifndef DH_OPTIONS_OPTIONS_H
#define DH_OPTIONS_OPTIONS_H

#include "options/table.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define DH_OPTIONS_VARIABLE "DBGHEAP_OPTIONS"
/* The CLI sets it to "PID:FILE": the process that it started, and the file in which that process's children
 * report. */
#define DH_RUN_VARIABLE "DBGHEAP_RUN"

/* Sets the defaults. *options must be zeroed. */
void dh_options_init(struct dh_options *options);

/* The row called `name`, or NULL. */
const struct dh_option *dh_option_find(const char *name, size_t length);

/* Applies one "name" or "name=value". On failure nothing changes, and problem[DH_PROBLEM_MAX] says why. */
bool dh_options_apply(struct dh_options *options, const char *setting, char *problem);

/* Applies settings that are separated by spaces or colons. A quoted value may contain those. Calls `on_error`
 * for each bad setting and goes on. Returns whether all were valid. */
bool dh_options_parse(struct dh_options *options, const char *text, void (*on_error)(const char *problem));

/* Whether the user set the option, rather than leaving its default. */
bool dh_option_was_given(const struct dh_options *options, const char *name);

#endif
