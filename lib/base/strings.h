/* Helpers for strings and paths. */
#ifndef DH_BASE_STRINGS_H
#define DH_BASE_STRINGS_H

#include <stdbool.h>

bool dh_starts_with(const char *text, const char *prefix);

/* Whether `text`, which may be NULL, starts with one of `prefixes`, which ends with NULL. */
bool dh_has_any_prefix(const char *text, const char *const *prefixes);

const char *dh_base_name(const char *path);

/* Matches a glob pattern with * and ?. A NULL text matches nothing. */
bool dh_matches_wildcard(const char *pattern, const char *text);

#endif
