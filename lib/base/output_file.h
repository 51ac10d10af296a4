/* Opens the files that reports go to, and refuses those that a mistyped option would destroy. Nothing here
 * allocates, except through a dh_text. */
#ifndef DH_BASE_OUTPUT_FILE_H
#define DH_BASE_OUTPUT_FILE_H

#include "base/text.h"

/* Why `path` must not be written, or NULL. Executables, cores, source code and suppression files are always
 * refused. So is any of `inputs`, the files that the command reads, and any of `arguments`, those of the
 * checked program, unless it holds an earlier report. Both lists end with NULL, and may be NULL. */
const char *dh_why_not_output(const char *path, const char *const *inputs, char *const *arguments);

/* Whether it is a name such as /dev/stdout. Whoever opened that file has chosen whether to empty it, so we
 * only add to it. */
bool dh_names_open_fd(const char *path);

/* Opens a file for appending. If it has to be created, its owner may read and write it whatever the umask is,
 * and others get no more than `mode`. Returns -1 and sets errno on failure. */
int dh_open_output(const char *path, int flags, unsigned mode);
enum { DH_REPORT_MODE = 0644, DH_PRIVATE_MODE = 0600 };

/* Empties a file of lines, unless it is shared: another run has it open, or this process's parent has started
 * runs that overlapped on it. Then it tells later runs that this one has it open, until all copies of `fd`
 * are closed. Returns whether it is shared. */
bool dh_start_shared_output(int fd, bool keeps_content);

/* A pipe splits a long write, so writers take this lock to keep other processes from writing in between. */
void dh_lock_output(int fd, bool is_locked);

/* Replaces the file's content with `content`, or with O_APPEND in `flags` adds to it. Fails with a message
 * if the file is refused or cannot be written. */
void dh_save_output(const char *path, int flags, const struct dh_text *content, const char *const *inputs);

/* Whether both exist and are one file. Either may be NULL. */
bool dh_is_same_file(const char *one, const char *other);

#endif
