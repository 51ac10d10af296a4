/* Checked wrappers for the printf family. */
#include "runtime/api/interpose.h"
#include "runtime/calls/printf_check.h"

#include <stdio.h>
#include <wchar.h>

/* A buffer is the first argument, and its bound the second. */
enum destination { STREAM, BUFFER, BOUNDED };

DH_INLINE void check(const long *words, size_t unit, unsigned format, enum destination destination,
                     va_list arguments, struct dh_call call)
{
    dh_check_printf(&(struct dh_printf_call){unit, (const void *)words[format],
                                             destination == STREAM ? NULL : (void *)words[0],
                                             destination == BOUNDED ? (size_t)words[1] : SIZE_MAX},
                    arguments, call);
}

#define WRAP_VPRINTF(symbol, name, unit, format, destination) \
    DH_INTERPOSE(long, symbol, DH_ARGS6) \
    { \
        if (dh_process.checks_calls) { \
            const long words[] = {DH_PASS_ARGS6}; \
            check(words, unit, format, destination, DH_VA_LIST_FROM_WORD(words[(format) + 1]), \
                  DH_CALLER(name)); \
        } \
        return DH_REAL(symbol)(DH_PASS_ARGS6); \
    }

#define WRAP_PRINTF(symbol, name, unit, format, destination) \
    DH_INTERPOSE_VARIADIC(symbol) \
    { \
        if (dh_process.checks_calls) { \
            va_list arguments; \
            dh_va_start_from_regs(arguments, words, frame, (format) + 1); \
            check(words, unit, format, destination, arguments, (struct dh_call){frame, #name}); \
        } \
    }

/* Wraps all four variants. `format` and `fortified_format` are the format's index in the plain and _chk
 * ones. */
#define WRAP_PRINTF_FAMILY(name, unit, format, fortified_format, destination) \
    WRAP_PRINTF(name, name, unit, format, destination) \
    WRAP_PRINTF(__##name##_chk, name, unit, fortified_format, destination) \
    WRAP_VPRINTF(v##name, v##name, unit, format, destination) \
    WRAP_VPRINTF(__v##name##_chk, v##name, unit, fortified_format, destination)

/* clang-format off */
WRAP_PRINTF_FAMILY(printf, 1, 0, 1, STREAM)
WRAP_PRINTF_FAMILY(fprintf, 1, 1, 2, STREAM)
WRAP_PRINTF_FAMILY(dprintf, 1, 1, 2, STREAM)
WRAP_PRINTF_FAMILY(asprintf, 1, 1, 2, STREAM)
WRAP_PRINTF_FAMILY(syslog, 1, 1, 2, STREAM)
WRAP_PRINTF_FAMILY(sprintf, 1, 1, 3, BUFFER)
WRAP_PRINTF_FAMILY(snprintf, 1, 2, 4, BOUNDED)
WRAP_PRINTF_FAMILY(wprintf, DH_WIDE, 0, 1, STREAM)
WRAP_PRINTF_FAMILY(fwprintf, DH_WIDE, 1, 2, STREAM)
WRAP_PRINTF_FAMILY(swprintf, DH_WIDE, 2, 4, BOUNDED)
/* clang-format on */
