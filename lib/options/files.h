/* The paths that options give for report files. */
#ifndef DH_OPTIONS_FILES_H
#define DH_OPTIONS_FILES_H

#include <stdbool.h>

/* Whether the path has a %p, so that each process has a file of its own. */
bool dh_path_has_pid(const char *pattern);

/* Writes to path[PATH_MAX] what `pattern` means for a process that started in `directory`: %p is its pid and
 * %% a percent sign. False if that is too long. */
bool dh_expand_path(char *path, const char *directory, const char *pattern, int pid);

#endif
