/* Checks what a call of the printf family reads: its format, and the strings and counters that it names. */
#ifndef DH_CALLS_PRINTF_CHECK_H
#define DH_CALLS_PRINTF_CHECK_H

#include "runtime/os/call.h"

#include <stdarg.h>
#include <stdbool.h>

struct dh_printf_call {
    size_t unit; /* the size of the format's characters */
    const void *format;
};

/* Returns whether it has reported an error. */
bool dh_check_printf(const struct dh_printf_call *printf_call, va_list arguments, struct dh_call call);

/* The program has given this character a meaning of its own. What follows it in a format goes unchecked. */
void dh_note_custom_conversion(int character);

#endif
