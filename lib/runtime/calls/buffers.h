/* Checks the buffers of a library call against the blocks that they point into. One bad call gives one error,
 * and then goes ahead as it would have without guard pages. All of it keeps errno. */
#ifndef DH_CALLS_BUFFERS_H
#define DH_CALLS_BUFFERS_H

#include "runtime/heap/lookup.h"
#include "runtime/os/process.h"
#include "runtime/os/thread.h"

/* A part of memory that the call is entitled to touch. */
struct dh_touch {
    const void *start;
    size_t length;
    bool is_write;
    bool is_open_ended; /* it runs on to some byte that happens to stop it, so its length says nothing */
};
#define DH_READS(start, length) ((struct dh_touch){(const void *)(start), length, false, false})
#define DH_WRITES(start, length) ((struct dh_touch){(const void *)(start), length, true, false})
#define DH_SCANS(start, length) ((struct dh_touch){(const void *)(start), length, false, true})

DH_INLINE size_t dh_room_for_call(const void *pointer)
{
    return dh_process.checks_calls ? dh_room_at(pointer) : SIZE_MAX;
}

/* The kernel answers a guard page with EFAULT, so what is handed to it has to be checked there in any case.
 */
size_t dh_room_for_kernel(const void *pointer);

/* Reports a touch that does not fit, unless *has_failed says that the call has its error, and opens its way.
 */
void dh_settle_touch(struct dh_touch touch, bool *has_failed, struct dh_call call);
void dh_settle_touches(struct dh_touch first, struct dh_touch second, bool may_overlap, struct dh_call call);

/* For output whose length is known only afterwards: opens the way, and closes it again if that was not
 * needed. */
void dh_open_way(struct dh_touch touch);
void dh_close_way(const void *start);

DH_INLINE void dh_check_touch(struct dh_touch touch, struct dh_call call)
{
    if (DH_UNLIKELY(touch.length > dh_room_for_call(touch.start)))
        dh_settle_touch(touch, &(bool){false}, call);
}

DH_INLINE bool dh_touches_overlap(struct dh_touch one, struct dh_touch other)
{
    uint64_t distance = (uint64_t)one.start - (uint64_t)other.start;
    return distance && one.length && other.length && (distance < other.length || -distance < one.length);
}

DH_INLINE void dh_check_touches(struct dh_touch first, struct dh_touch second, bool may_overlap,
                                struct dh_call call)
{
    if (dh_process.checks_calls &&
        DH_UNLIKELY(first.length > dh_room_at(first.start) || second.length > dh_room_at(second.start) ||
                    (!may_overlap && dh_touches_overlap(first, second))))
        dh_settle_touches(first, second, may_overlap, call);
}

/* Around a search whose reach is known only afterwards. A guard page gives way to it in silence, and the
 * check that follows reports it. */
DH_INLINE void dh_begin_measuring(void)
{
    dh_tls.is_measuring = dh_process.checks_calls;
    DH_IN_ORDER();
}

DH_INLINE void dh_end_measuring(void)
{
    DH_IN_ORDER();
    dh_tls.is_measuring = false;
}

/* What is read of a string of characters of `unit` bytes, if at most `limit` of them are, with the
 * terminator. */
struct dh_touch dh_string_touch(const void *string, size_t unit, size_t limit);

/* Checks such a string, if it lies in the heap. */
void dh_check_string(const void *string, size_t unit, size_t limit, bool *has_failed, struct dh_call call);

#endif
