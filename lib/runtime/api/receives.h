/* Functions that fill a buffer, and tell only afterwards how far. */
#ifndef DH_API_RECEIVES_H
#define DH_API_RECEIVES_H

#include "runtime/api/interpose.h"
#include "runtime/calls/transfers.h"

/* `buffers` is an expression that fills in `transfer` from the words a to f, and `received` how many bytes
 * came, by the function's `result`. */
#define DH_RECEIVES(symbol, name, buffers, received) \
    DH_INTERPOSE(long, symbol, DH_WORDS) \
    { \
        struct dh_transfer transfer = {.call = DH_CHECKED(name)}; \
        buffers; \
        dh_prepare_input(&transfer); \
        long result = DH_NEXT(symbol)(DH_SAME_WORDS); \
        dh_check_input(&transfer, received); \
        return result; \
    }

/* These are for `buffers`. The second checks a string that the function reads. */
#define DH_BUFFER(start, length) \
    (transfer.buffers = &(struct iovec){(void *)(start), (size_t)(length)}, transfer.count = 1)
#define DH_STRING(start, unit, limit) \
    dh_check_string((const void *)(start), unit, limit, &transfer.has_failed, transfer.call)

/* For `received`, where the result is a string or NULL. */
DH_INLINE long dh_received_string(long string, size_t unit)
{
    return string && dh_room_for_kernel((const void *)string) != SIZE_MAX
               ? (long)dh_string_touch((const void *)string, unit, SIZE_MAX).length
               : 0;
}

#endif
