/* Checks the I/O buffers that a call passes to the kernel. A wild pointer is left for the kernel to refuse.
 * These functions keep errno. */
#ifndef DH_CALLS_IO_CHECK_H
#define DH_CALLS_IO_CHECK_H

#include "runtime/calls/syscall_args.h"

#include <stdio.h>
#include <sys/socket.h>
#include <sys/uio.h>

/* A call's buffers, and whether an error has been reported for the call. */
struct dh_io_call {
    struct dh_call call;
    bool reported;
    const struct iovec *buffers;
    size_t count;
    struct dh_possible_write extras[2]; /* the sender's address and the control data of a received message */
};

/* These check an iovec array or a message header, and take the buffers from it. */
void dh_io_vector(struct dh_io_call *io, const struct iovec *buffers, size_t count);
void dh_io_message(struct dh_io_call *io, const struct msghdr *message, bool is_input);
/* For where recvfrom puts the sender's address. */
void dh_io_sender(struct dh_io_call *io, void *address, const socklen_t *length);

void dh_check_output(struct dh_io_call *io);

/* Call these around a read. A buffer may be smaller than the call claims if the input fits, so it is checked
 * against the `count` of bytes received. That is negative if the call failed. */
void dh_prepare_input(const struct dh_io_call *io);
void dh_check_input(struct dh_io_call *io, long count);

/* The bytes that recv has stored. With MSG_TRUNC, TCP discards them. */
long dh_bytes_received(int fd, int flags, long result);

/* The strings of a vector that ends with NULL. */
void dh_check_string_vector(struct dh_io_call *io, char *const *strings);

/* libc fills and flushes a buffer given to setvbuf with system calls that we cannot see, so it is checked at
 * each stdio call that may cause one. This checks the buffer, and records it if it is a heap block. Only the
 * latest 64 are kept. */
void dh_track_setvbuf(const FILE *stream, const char *buffer, size_t size, struct dh_call call);

extern size_t dh_setvbuf_count DH_HIDDEN; /* how many were ever recorded */

/* Call this before reading from `stream`, or flushing it. NULL means all streams. */
void dh_check_stream(const FILE *stream, bool is_input, bool *reported, struct dh_call call);

#endif
