#include "runtime/calls/streams.h"

#include "runtime/calls/access_check.h"
#include "runtime/os/lock.h"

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
