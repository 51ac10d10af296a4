/* Program files, looked at without allocating: the child of a vfork asks too. */
#ifndef DH_BASE_EXECUTABLE_H
#define DH_BASE_EXECUTABLE_H

#include <stdbool.h>

/* Writes to path[PATH_MAX] what a shell would run for `name`, with `search_path` for PATH, which may be NULL.
 * *is_denied is set if there is one that cannot be run. */
bool dh_search_program(char *path, const char *name, const char *search_path, bool *is_denied);

/* Why nothing can be preloaded into the program at path[PATH_MAX], or NULL. For a script, `path` becomes its
 * interpreter. */
const char *dh_why_not_preloadable(char *path);

#endif
