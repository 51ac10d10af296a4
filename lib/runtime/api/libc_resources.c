/* The functions by which the program could take our descriptors, or protect our memory. */
#include "runtime/api/syscall_wrapper.h"
#include "runtime/calls/mprotect.h"
#include "runtime/os/private_fds.h"

#include <errno.h>
#include <limits.h>

static int refuse_descriptor(void)
{
    errno = EBADF;
    return -1;
}

DH_INTERPOSE(int, close, int file)
{
    return file >= 0 && dh_lowest_private_fd((unsigned)file, (unsigned)file) >= 0 ? refuse_descriptor()
                                                                                  : DH_REAL(close)(file);
}

DH_INTERPOSE(int, close_range, unsigned first, unsigned last, int flags)
{
    int result = 0;
    for (int kept; result == 0 && (kept = dh_lowest_private_fd(first, last)) >= 0;
         first = (unsigned)kept + 1) {
        result = (unsigned)kept > first ? DH_REAL(close_range)(first, (unsigned)kept - 1, flags) : 0;
        if ((unsigned)kept == last)
            return result;
    }
    return result == 0 ? DH_REAL(close_range)(first, last, flags) : result;
}

DH_INTERPOSE(void, closefrom, int first)
{
    for (int kept; first >= 0 && (kept = dh_lowest_private_fd((unsigned)first, UINT_MAX)) >= 0;
         first = kept + 1)
        for (; first < kept; first++)
            DH_REAL(close)(first);
    DH_REAL(closefrom)(first);
}

#define TAKES_DESCRIPTOR(name) \
    DH_INTERPOSE(long, name, DH_ARGS6) \
    { \
        dh_private_fd_move((int)b); \
        return DH_REAL(name)(DH_PASS_ARGS6); \
    }

/* Shells ask whether a descriptor is open before they redirect it, and put back what they found. */
#define CONTROLS_DESCRIPTOR(name) \
    DH_INTERPOSE(long, name, DH_ARGS6) \
    { \
        if (dh_is_private_fd((int)a)) \
            return refuse_descriptor(); \
        DH_FORWARD_SYSCALL(name, fcntl, "--?", DH_PASS_ARGS6); \
    }

/* clang-format off */
TAKES_DESCRIPTOR(dup2)
TAKES_DESCRIPTOR(dup3)
CONTROLS_DESCRIPTOR(fcntl)
CONTROLS_DESCRIPTOR(fcntl64)
/* clang-format on */

DH_INTERPOSE(int, mprotect, void *start, size_t length, int protection, int no_key)
{
    (void)no_key;
    return dh_protect_for_program(start, length, protection, -1, DH_REAL(mprotect));
}

DH_INTERPOSE(int, pkey_mprotect, void *start, size_t length, int protection, int key)
{
    return dh_protect_for_program(start, length, protection, key, DH_REAL(pkey_mprotect));
}

DH_INTERPOSE(int, madvise, void *start, size_t length, int advice)
{
    int result = DH_REAL(madvise)(start, length, advice);
    if (result == 0)
        dh_on_madvise(start, length, advice);
    return result;
}
