/* Finds and examines executables. Nothing here allocates, because the child of a vfork uses it too. */
#ifndef DH_BASE_EXECUTABLE_H
#define DH_BASE_EXECUTABLE_H

#include <stdbool.h>

/* Writes to path[PATH_MAX] the file that a shell would run for `name`. `search_path` is the value of PATH, or
 * NULL. Sets *is_denied if it finds a file of that name that is not executable. */
bool dh_search_program(char *path, const char *name, const char *search_path, bool *is_denied);

/* Returns the reason why LD_PRELOAD would not work for the program at path[PATH_MAX], or NULL if it would.
 * For a script, `path` is replaced by its interpreter. */
const char *dh_why_not_preloadable(char *path);

#endif
