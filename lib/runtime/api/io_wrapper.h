/* Wrappers for functions that fill a buffer, and tell only afterwards how much they wrote. */
#ifndef DH_API_IO_WRAPPER_H
#define DH_API_IO_WRAPPER_H

#include "runtime/api/interpose.h"
#include "runtime/calls/io_check.h"

/* `buffers` is an expression that fills in `io` from the arguments a to f. `received` computes the number of
 * bytes written from the function's `result`. */
#define DH_WRAP_READ(symbol, name, buffers, received) \
    DH_INTERPOSE(long, symbol, DH_ARGS6) \
    { \
        struct dh_io_call io = {.call = DH_CALLER(name)}; \
        buffers; \
        dh_prepare_input(&io); \
        long result = DH_REAL(symbol)(DH_PASS_ARGS6); \
        dh_check_input(&io, received); \
        return result; \
    }

/* These are for `buffers`. The second checks a string that the function reads. */
#define DH_BUFFER(start, length) \
    (io.buffers = &(struct iovec){(void *)(start), (size_t)(length)}, io.count = 1)
#define DH_STRING(start, unit, limit) \
    dh_check_string((const void *)(start), unit, limit, &io.reported, io.call)

/* For `received`, where the result is a string or NULL. */
DH_INLINE long dh_received_string(long string, size_t unit)
{
    return string && dh_accessible_size_for_kernel((const void *)string) != SIZE_MAX
               ? (long)dh_string_access((const void *)string, unit, SIZE_MAX).length
               : 0;
}

#endif
