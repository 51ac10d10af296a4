/* Checks the buffers that a call hands to the kernel. All of it keeps errno, and leaves a wild pointer to the
 * kernel. */
#ifndef DH_CALLS_IO_CHECK_H
#define DH_CALLS_IO_CHECK_H

#include "runtime/calls/access_check.h"

#include <sys/socket.h>
#include <sys/uio.h>

/* A call's buffers, and whether it has had its one error. */
struct dh_io_call {
    struct dh_call call;
    bool reported;
    const struct iovec *buffers;
    size_t count;
    struct iovec extras[2]; /* of a message that is to come: its sender's address, and its control data */
};

/* These set the buffers, once the lists that name them have been checked. */
void dh_io_vector(struct dh_io_call *io, const struct iovec *buffers, size_t count);
void dh_io_message(struct dh_io_call *io, const struct msghdr *message, bool is_input);
/* For where recvfrom puts the sender's address. */
void dh_io_sender(struct dh_io_call *io, void *address, const socklen_t *length);

void dh_check_kernel_access(struct dh_io_call *io, struct dh_access access);
void dh_check_output(struct dh_io_call *io);

/* A buffer may be smaller than the call says as long as the input fits, so it is checked by what came. A
 * failed call gives a negative count. */
void dh_prepare_input(const struct dh_io_call *io);
void dh_check_input(struct dh_io_call *io, long count);

/* The strings of a vector that ends with NULL. */
void dh_check_string_vector(struct dh_io_call *io, char *const *strings);

#endif
