/* The runtime's private fds. It keeps them open because it may be unable to reopen them: programs close
 * stderr, drop privileges and chroot. They have high numbers, and api/libc_fds.c makes them look closed. */
#ifndef DH_OS_FDS_H
#define DH_OS_FDS_H

#include <stdbool.h>
#include <stddef.h>

enum dh_private_fd { DH_FD_STDERR, DH_FD_LOG, DH_FD_JSON, DH_FD_XML, DH_FD_HTML, DH_FD_PPROF, DH_FD_COUNT };

/* Keeps a copy of `fd`, in place of any earlier one; -1 keeps none. */
void dh_private_fd_set(enum dh_private_fd which, int fd);

/* Returns -1 if there is none, or if the program has closed it with a raw system call. */
int dh_private_fd(enum dh_private_fd which);

/* The lowest private fd from `first` to `last` that the program must not close, or -1. */
int dh_lowest_private_fd(unsigned first, unsigned last);
bool dh_is_private_fd(int fd);

/* If `fd`, which the program is about to reuse, is a private fd, moves that to another number. */
void dh_private_fd_move(int fd);

/* The fd number, above all private fds, that carries the runtime's state across exec. */
int dh_exec_state_fd(void);

/* Writes to any fd, and continues after short writes. Returns false on an error. */
bool dh_write_all(int fd, const char *data, size_t length);

#endif
