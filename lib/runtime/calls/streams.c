#include "runtime/calls/streams.h"

#include "runtime/calls/buffers.h"
#include "runtime/os/lock.h"

enum { LOANS_MAX = 64 };

/* Nothing is noted when a stream is closed, so any of these may be out of date. */
static struct loan {
    const FILE *stream;
    const char *buffer;
} loans[LOANS_MAX];

size_t dh_lent_buffers;

static struct loan *end_of_loans(void)
{
    return loans + dh_min(dh_lent_buffers, LOANS_MAX);
}

/* A stream in the heap may be gone; the standard ones stay. The caller holds the lock. */
static bool is_current(struct loan loan)
{
    bool is_standard = loan.stream == stdin || loan.stream == stdout || loan.stream == stderr;
    bool exists = dh_is_in_heap(loan.stream) ? dh_surely_fits(loan.stream, sizeof(FILE)) : is_standard;
    return loan.stream && exists && loan.stream->_IO_buf_base == loan.buffer;
}

void dh_lend_buffer(const FILE *stream, const char *buffer, size_t size, struct dh_call call)
{
    size_t room = dh_room_for_kernel(buffer);
    if (room == SIZE_MAX)
        return;
    if (size > room) {
        dh_settle_touch(DH_WRITES(buffer, size), &(bool){false}, call);
        return;
    }
    bool taken = dh_lock();
    struct loan *loan = loans;
    while (loan < end_of_loans() && loan->stream != stream && is_current(*loan))
        loan++;
    if (loan == end_of_loans())
        loan = &loans[dh_lent_buffers++ % LOANS_MAX];
    *loan = (struct loan){stream, buffer};
    dh_unlock_if(taken);
}

/* What the call is going to touch of the buffer. */
static struct dh_touch touch_of(const FILE *stream, bool is_input)
{
    if (stream->_IO_write_ptr > stream->_IO_write_base)
        return DH_READS(stream->_IO_write_base, (size_t)(stream->_IO_write_ptr - stream->_IO_write_base));
    if (!is_input)
        return (struct dh_touch){0};
    bool is_empty = stream->_IO_read_ptr >= stream->_IO_read_end;
    const char *start = is_empty ? stream->_IO_buf_base : stream->_IO_read_ptr;
    return (struct dh_touch){start, 1, is_empty, true};
}

void dh_check_stream(const FILE *stream, bool is_input, bool *has_failed, struct dh_call call)
{
    for (const struct loan *loan = loans; loan < end_of_loans(); loan++) {
        if ((stream && loan->stream != stream) || dh_room_for_kernel(loan->buffer))
            continue;
        bool taken = dh_lock();
        struct dh_touch touch = is_current(*loan) ? touch_of(loan->stream, is_input) : (struct dh_touch){0};
        dh_unlock_if(taken);
        dh_settle_touch(touch, has_failed, call);
    }
}
