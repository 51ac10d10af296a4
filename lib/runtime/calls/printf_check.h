/* Checks a call of the printf family: its format, the strings and counters that it names, and its
 * destination. */
#ifndef DH_CALLS_PRINTF_CHECK_H
#define DH_CALLS_PRINTF_CHECK_H

#include "runtime/os/call.h"

#include <stdarg.h>

struct dh_printf_call {
    size_t unit; /* the size of the format's characters */
    const void *format;
    void *destination; /* NULL for a stream */
    size_t bound;      /* in characters */
};

void dh_check_printf(const struct dh_printf_call *printf_call, va_list arguments, struct dh_call call);

#endif
