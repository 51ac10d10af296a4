/* Checked wrappers for the printf family. */
#define DH_WRAPPERS_NEED DH_NEEDED_FOR_CHECKS
#include "runtime/api/interpose.h"
#include "runtime/calls/printf_check.h"

#include <stdio.h>
#include <wchar.h>

DH_INLINE bool check_format(const long *words, size_t unit, unsigned format, va_list arguments,
                            struct dh_call call)
{
    return dh_check_printf(&(struct dh_printf_call){unit, (const void *)words[format]}, arguments, call);
}

/* `format` is the format's index among the arguments. */
#define WRAP_PRINTF(symbol, v_symbol, name, unit, format) \
    DH_INTERPOSE_VARIADIC(symbol) \
    { \
        va_list arguments; \
        dh_va_start_from_regs(arguments, words, frame, (format) + 1); \
        check_format(words, unit, format, arguments, (struct dh_call){frame, #name}); \
    } \
    DH_INTERPOSE(long, v_symbol, DH_ARGS6) \
    { \
        { \
            const long words[] = {DH_PASS_ARGS6}; \
            check_format(words, unit, format, DH_VA_LIST_FROM_WORD(words[(format) + 1]), \
                         DH_CALLER(v##name)); \
        } \
        return DH_REAL(v_symbol)(DH_PASS_ARGS6); \
    }

/* A function that writes to its first argument. The second may bound that. */
struct buffer_function {
    const struct dh_libc_function *taking_list;
    size_t unit;
    unsigned format;
    bool is_bounded;
};

/* Formatting twice would run the program's own conversions twice. So the output is checked afterwards. */
DH_INLINE int print_to_buffer(struct buffer_function function, long *words, va_list arguments,
                              struct dh_call call)
{
    bool reported = check_format(words, function.unit, function.format, arguments, call);
    size_t bound = function.is_bounded ? (size_t)words[1] : SIZE_MAX;
    size_t room = dh_accessible_size((const void *)words[0]);
    bool may_overflow = room != SIZE_MAX && bound > room / function.unit;
    words[function.format + 1] = DH_VA_LIST_TO_WORD(arguments);
    dh_tls.faults_muted = may_overflow;
    int length = ((int (*)(DH_ARGS6))function.taking_list->address)(words[0], words[1], words[2], words[3],
                                                                    words[4], words[5]);
    dh_unmute_faults();
    /* swprintf fails if the output is cut short. */
    size_t count = length >= 0                            ? dh_min((size_t)length + 1, bound)
                   : function.unit > 1 && errno != EILSEQ ? bound - 1
                                                          : 0;
    if (may_overflow && count > room / function.unit)
        dh_report_bad_access(DH_WRITES(words[0], count * function.unit), &reported, call);
    return length;
}

#define PARAMETERS_1 long a, long b
#define PARAMETERS_2 long a, long b, long c
#define PARAMETERS_3 long a, long b, long c, long d
#define PARAMETERS_4 long a, long b, long c, long d, long e
#define ARGUMENTS_1 a, b
#define ARGUMENTS_2 a, b, c
#define ARGUMENTS_3 a, b, c, d
#define ARGUMENTS_4 a, b, c, d, e
#define LAST_1 b
#define LAST_2 c
#define LAST_3 d
#define LAST_4 e

#define WRAP_SPRINTF(symbol, v_symbol, name, unit, format, is_bounded) \
    DH_INTERPOSE(int, v_symbol, PARAMETERS_##format, va_list arguments) \
    { \
        return print_to_buffer((struct buffer_function){&libc_##v_symbol, unit, format, is_bounded}, \
                               (long[DH_MAX_CALL_ARGS]){ARGUMENTS_##format}, arguments, DH_CALLER(v##name)); \
    } \
    DH_INTERPOSE(int, symbol, PARAMETERS_##format, ...) \
    { \
        va_list arguments; \
        va_start(arguments, LAST_##format); \
        int length = \
            print_to_buffer((struct buffer_function){&libc_##v_symbol, unit, format, is_bounded}, \
                            (long[DH_MAX_CALL_ARGS]){ARGUMENTS_##format}, arguments, DH_CALLER(name)); \
        va_end(arguments); \
        return length; \
    }

/* Wraps all four variants. The format has another index in the _chk ones. */
#define WRAP_FAMILY(WRAP, name, unit, format, fortified_format, ...) \
    WRAP(name, v##name, name, unit, format, ##__VA_ARGS__) \
    WRAP(__##name##_chk, __v##name##_chk, name, unit, fortified_format, ##__VA_ARGS__)

/* clang-format off */
WRAP_FAMILY(WRAP_PRINTF, printf, 1, 0, 1)
WRAP_FAMILY(WRAP_PRINTF, fprintf, 1, 1, 2)
WRAP_FAMILY(WRAP_PRINTF, dprintf, 1, 1, 2)
WRAP_FAMILY(WRAP_PRINTF, asprintf, 1, 1, 2)
WRAP_FAMILY(WRAP_PRINTF, syslog, 1, 1, 2)
WRAP_FAMILY(WRAP_PRINTF, wprintf, DH_WIDE, 0, 1)
WRAP_FAMILY(WRAP_PRINTF, fwprintf, DH_WIDE, 1, 2)
WRAP_FAMILY(WRAP_SPRINTF, sprintf, 1, 1, 3, false)
WRAP_FAMILY(WRAP_SPRINTF, snprintf, 1, 2, 4, true)
WRAP_FAMILY(WRAP_SPRINTF, swprintf, DH_WIDE, 2, 4, true)
/* clang-format on */

#define WRAP_REGISTER(name) \
    DH_INTERPOSE(int, name, int character, void *print, void *describe) \
    { \
        dh_note_custom_conversion(character); \
        return DH_REAL(name)(character, print, describe); \
    }

/* clang-format off */
WRAP_REGISTER(register_printf_specifier)
WRAP_REGISTER(register_printf_function)
/* clang-format on */

DH_INTERPOSE(int, register_printf_modifier, const wchar_t *modifier)
{
    dh_note_custom_conversion(*modifier);
    return DH_REAL(register_printf_modifier)(modifier);
}
