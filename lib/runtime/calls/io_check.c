#include "runtime/calls/io_check.h"

#include "base/procfs.h"
#include "runtime/blame/plan.h"
#include "runtime/os/lock.h"
#include "runtime/os/seccomp_eval.h"

#include <limits.h>
#include <netinet/in.h>

static void check(struct dh_io_call *io, struct dh_access access)
{
    dh_check_kernel_access(access, &io->reported, io->call);
}

/* Whether we can read `list` without crashing. Asking the kernel is slow, so the stack and heap are
 * trusted. */
static bool is_readable(struct dh_io_call *io, const void *list, size_t size)
{
    enum { NEARBY_STACK = 16 << 10 };
    char last;
    if (!dh_process.checks_calls && dh_settings.guard_pages.mode == DH_GUARD_OFF)
        return false;
    check(io, DH_READS(list, size));
    if ((uint64_t)list - (uint64_t)io->call.frame < NEARBY_STACK || dh_accessible_size(list) != SIZE_MAX)
        return true;
    return list && dh_proc_read_memory(0, (uint64_t)list + size - 1, &last, 1) &&
           dh_proc_read_memory(0, (uint64_t)list, &last, 1);
}

void dh_io_vector(struct dh_io_call *io, const struct iovec *buffers, size_t count)
{
    io->buffers = buffers;
    io->count = count && count <= IOV_MAX && is_readable(io, buffers, count * sizeof *buffers) ? count : 0;
}

void dh_io_sender(struct dh_io_call *io, void *address, const socklen_t *length)
{
    if (!address)
        return;
    check(io, DH_WRITES(length, sizeof *length));
    if (dh_is_in_heap(address) && is_readable(io, length, sizeof *length))
        dh_begin_possible_write(&io->extras[0], address, *length);
}

void dh_io_message(struct dh_io_call *io, const struct msghdr *message, bool is_input)
{
    io->count = 0;
    if (!is_readable(io, message, sizeof *message))
        return;
    if (!is_input) {
        check(io, DH_READS(message->msg_name, message->msg_namelen));
        check(io, DH_READS(message->msg_control, message->msg_controllen));
    } else {
        dh_begin_possible_write(&io->extras[0], message->msg_name, message->msg_namelen);
        dh_begin_possible_write(&io->extras[1], message->msg_control, message->msg_controllen);
    }
    dh_io_vector(io, message->msg_iov, message->msg_iovlen);
}

void dh_check_output(struct dh_io_call *io)
{
    for (const struct iovec *buffer = io->buffers; buffer < io->buffers + io->count; buffer++) {
        check(io, DH_READS(buffer->iov_base, buffer->iov_len));
        if (DH_UNLIKELY(dh_settings.plan))
            dh_plan_on_output(buffer->iov_base, buffer->iov_len, io->call);
    }
}

static bool is_too_small(const struct iovec *buffer)
{
    return DH_UNLIKELY(buffer->iov_len > dh_accessible_size_for_kernel(buffer->iov_base));
}

void dh_prepare_input(const struct dh_io_call *io)
{
    for (const struct iovec *buffer = io->buffers; buffer < io->buffers + io->count; buffer++)
        if (is_too_small(buffer))
            dh_unprotect_range(DH_WRITES(
                buffer->iov_base, dh_min(buffer->iov_len, dh_accessible_size(buffer->iov_base) + DH_PAGE)));
}

void dh_check_input(struct dh_io_call *io, long count)
{
    /* Another thread may have freed a buffer while the call waited. */
    bool hit_guard_page = count < 0 && errno == EFAULT;
    size_t left = count < 0 ? 0 : (size_t)count;
    for (const struct iovec *buffer = io->buffers; buffer < io->buffers + io->count; buffer++) {
        size_t filled = hit_guard_page ? buffer->iov_len : dh_min(left, buffer->iov_len);
        left -= dh_min(left, filled);
        if (!is_too_small(buffer))
            continue;
        if (filled > dh_accessible_size(buffer->iov_base))
            check(io, DH_WRITES(buffer->iov_base, filled));
        else
            dh_reprotect(buffer->iov_base);
    }
    for (size_t i = 0; i < DH_COUNT(io->extras); i++)
        dh_end_possible_write(&io->extras[i], &io->reported, io->call);
}

long dh_bytes_received(int fd, int flags, long result)
{
    int saved = errno;
    int protocol = 0;
    if (flags & MSG_TRUNC && result > 0)
        DH_SYSTEM_CALL(getsockopt, fd, SOL_SOCKET, SO_PROTOCOL, (long)&protocol,
                       (long)&(socklen_t){sizeof protocol});
    errno = saved;
    return protocol == IPPROTO_TCP || protocol == IPPROTO_MPTCP ? 0 : result;
}

void dh_check_string_vector(struct dh_io_call *io, char *const *strings)
{
    if (!is_readable(io, strings, sizeof *strings))
        return;
    for (; check(io, DH_SCANS(strings, sizeof *strings)), *strings; strings++)
        dh_check_string(*strings, 1, SIZE_MAX, &io->reported, io->call);
}

enum { USER_BUFFERS_MAX = 64 };

/* fclose does not remove entries, so any of these may be stale. */
static struct user_buffer {
    const FILE *stream;
    const char *buffer;
} user_buffers[USER_BUFFERS_MAX];

size_t dh_setvbuf_count;

static struct user_buffer *user_buffers_end(void)
{
    return user_buffers + dh_min(dh_setvbuf_count, USER_BUFFERS_MAX);
}

/* Whether the stream still exists and uses this buffer. The caller holds the lock. */
static bool is_current(struct user_buffer user_buffer)
{
    bool is_standard =
        user_buffer.stream == stdin || user_buffer.stream == stdout || user_buffer.stream == stderr;
    bool exists =
        dh_is_in_heap(user_buffer.stream) ? dh_quick_check(user_buffer.stream, sizeof(FILE)) : is_standard;
    return user_buffer.stream && exists && user_buffer.stream->_IO_buf_base == user_buffer.buffer;
}

void dh_track_setvbuf(const FILE *stream, const char *buffer, size_t size, struct dh_call call)
{
    size_t room = dh_accessible_size_for_kernel(buffer);
    if (room == SIZE_MAX)
        return;
    if (size > room) {
        dh_report_bad_access(DH_WRITES(buffer, size), &(bool){false}, call);
        return;
    }
    bool taken = dh_lock();
    struct user_buffer *user_buffer = user_buffers;
    while (user_buffer < user_buffers_end() && user_buffer->stream != stream && is_current(*user_buffer))
        user_buffer++;
    if (user_buffer == user_buffers_end())
        user_buffer = &user_buffers[dh_setvbuf_count++ % USER_BUFFERS_MAX];
    *user_buffer = (struct user_buffer){stream, buffer};
    dh_unlock_if(taken);
}

/* The part of the buffer that the call will access. */
static struct dh_access next_access(const FILE *stream, bool is_input)
{
    if (stream->_IO_write_ptr > stream->_IO_write_base)
        return DH_READS(stream->_IO_write_base, (size_t)(stream->_IO_write_ptr - stream->_IO_write_base));
    if (!is_input)
        return (struct dh_access){0};
    bool is_empty = stream->_IO_read_ptr >= stream->_IO_read_end;
    const char *start = is_empty ? stream->_IO_buf_base : stream->_IO_read_ptr;
    return (struct dh_access){start, 1, is_empty, true};
}

void dh_check_stream(const FILE *stream, bool is_input, bool *reported, struct dh_call call)
{
    for (const struct user_buffer *user_buffer = user_buffers; user_buffer < user_buffers_end();
         user_buffer++) {
        if ((stream && user_buffer->stream != stream) || dh_accessible_size_for_kernel(user_buffer->buffer))
            continue;
        bool taken = dh_lock();
        struct dh_access access =
            is_current(*user_buffer) ? next_access(user_buffer->stream, is_input) : (struct dh_access){0};
        dh_unlock_if(taken);
        dh_report_bad_access(access, reported, call);
    }
}
