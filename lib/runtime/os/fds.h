/* The descriptors that the runtime holds on to, since it may not be able to open them again: programs close
 * stderr, drop privileges and change their root. They have high numbers, and api/ makes them look closed to
 * the program. */
#ifndef DH_OS_FDS_H
#define DH_OS_FDS_H

#include <stdbool.h>
#include <stddef.h>

enum dh_private_fd { DH_FD_STDERR, DH_FD_LOG, DH_FD_JSON, DH_FD_XML, DH_FD_HTML, DH_FD_COUNT };

/* Keeps a copy of `fd`, in place of any earlier one; -1 keeps none. */
void dh_private_fd_set(enum dh_private_fd which, int fd);

/* -1 if there is none, or the program has closed it by a system call of its own. */
int dh_private_fd(enum dh_private_fd which);

/* The lowest of ours from `first` to `last` that the program must not close, or -1. */
int dh_lowest_private_fd(unsigned first, unsigned last);
bool dh_is_private_fd(int fd);

/* Moves ours away, if it has the number that the program is about to take. */
void dh_private_fd_move(int fd);

/* The number above all of them, under which one image of this process hands things to the next. */
int dh_exec_state_fd(void);

/* Writes all of it, or as much as the descriptor takes. */
bool dh_write_all(int fd, const char *data, size_t length);

#endif
