/* The functions by which the program could close or replace the runtime's private fds. */
#define DH_WRAPPERS_NEED DH_NEEDED_ALWAYS
#include "runtime/api/interpose.h"
#include "runtime/os/fds.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>

static int fail_with_ebadf(void)
{
    errno = EBADF;
    return -1;
}

DH_INTERPOSE(int, close, int fd)
{
    return fd >= 0 && dh_lowest_private_fd((unsigned)fd, (unsigned)fd) >= 0 ? fail_with_ebadf()
                                                                            : DH_REAL(close)(fd);
}

DH_INTERPOSE(int, close_range, unsigned first, unsigned last, int flags)
{
    int result = 0;
    for (int ours; result == 0 && (ours = dh_lowest_private_fd(first, last)) >= 0;
         first = (unsigned)ours + 1) {
        result = (unsigned)ours > first ? DH_REAL(close_range)(first, (unsigned)ours - 1, flags) : 0;
        if ((unsigned)ours == last)
            return result;
    }
    return result == 0 ? DH_REAL(close_range)(first, last, flags) : result;
}

DH_INTERPOSE(void, closefrom, int first)
{
    for (int ours; first >= 0 && (ours = dh_lowest_private_fd((unsigned)first, UINT_MAX)) >= 0;
         first = ours + 1)
        for (; first < ours; first++)
            DH_REAL(close)(first);
    DH_REAL(closefrom)(first);
}

#define WRAP_DUP2(name) \
    DH_INTERPOSE(long, name, DH_ARGS6) \
    { \
        dh_private_fd_move((int)b); \
        return DH_REAL(name)(DH_PASS_ARGS6); \
    }

static struct dh_arg fcntl_argument(int command)
{
    if (command == F_SETLK || command == F_SETLKW || command == F_OFD_SETLK || command == F_OFD_SETLKW)
        return IN(struct flock);
    if (command == F_GETLK || command == F_OFD_GETLK)
        return OUT(struct flock);
    return command == F_SETOWN_EX || command == F_GETOWN_EX || command >= F_GET_RW_HINT ? ANY : INT;
}

/* Shells test whether an fd is open before they redirect it, and restore it later. So ours must look
 * closed. */
#define WRAP_FCNTL(name) \
    DH_INTERPOSE(long, name, DH_ARGS6) \
    { \
        if (dh_is_private_fd((int)a)) \
            return fail_with_ebadf(); \
        DH_FORWARD_SYSCALL(name, fcntl, INT, INT, fcntl_argument((int)b)); \
    }

/* clang-format off */
WRAP_DUP2(dup2)
WRAP_DUP2(dup3)
WRAP_FCNTL(fcntl)
WRAP_FCNTL(fcntl64)
/* clang-format on */
