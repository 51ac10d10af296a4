/* The functions that turn strings into numbers, times and other encodings, or back, checked. */
#include "runtime/api/io_wrapper.h"

#include <wchar.h>

/* They stop at the first character that is no part of the number. A base and a locale may follow. */
#define PARSES(symbol, name, unit, result) \
    DH_INTERPOSE_UNLESS(!dh_is_in_heap(string), result, symbol, (string, end, third, fourth), \
                        const char *string, const char **end, long third, long fourth) \
    { \
        const char *stop = NULL; \
        dh_mute_faults(); \
        result number = DH_REAL(symbol)(string, &stop, third, fourth); \
        dh_unmute_faults(); \
        if (stop && end) \
            *end = stop; \
        dh_check_access(DH_SCANS(string, stop ? (size_t)(stop - string) + (unit) : 0), DH_CALLER(name)); \
        return number; \
    }
#define PARSES_BOTH_WIDTHS(prefix, type, result) \
    PARSES(prefix##strto##type, strto##type, 1, result) \
    PARSES(prefix##wcsto##type, wcsto##type, DH_WIDE, result)
#define PARSES_IN_ANY_LOCALE(prefix, type, result) \
    PARSES_BOTH_WIDTHS(prefix, type, result) \
    PARSES_BOTH_WIDTHS(prefix, type##_l, result)
/* Each standard of C may have its own, whose names begin with `prefix`. */
#define PARSES_INTEGERS(prefix) \
    PARSES_IN_ANY_LOCALE(prefix, l, long) \
    PARSES_IN_ANY_LOCALE(prefix, ul, long) \
    PARSES_IN_ANY_LOCALE(prefix, ll, long) \
    PARSES_IN_ANY_LOCALE(prefix, ull, long) \
    PARSES_BOTH_WIDTHS(prefix, imax, long) \
    PARSES_BOTH_WIDTHS(prefix, umax, long)

/* They do not say where they stopped, but `parser` does. */
#define PARSES_LIKE(name, parser, result) \
    DH_INTERPOSE_UNLESS(!dh_is_in_heap(string), result, name, (string), const char *string) \
    { \
        const char *stop = string; \
        dh_mute_faults(); \
        result number = DH_REAL(parser)(string, &stop, 10, 0); \
        dh_unmute_faults(); \
        dh_check_access(DH_SCANS(string, (size_t)(stop - string) + 1), DH_CALLER(name)); \
        return number; \
    }

/* glibc's measure the whole string before they look at the format. */
#define SCANS_STRING(prefix, name, unit) \
    DH_INTERPOSE_VARIADIC(prefix##name) \
    { \
        check_scanned(words[0], words[1], unit, (struct dh_call){frame, #name}); \
    } \
    DH_INTERPOSE(long, prefix##v##name, DH_ARGS6) \
    { \
        check_scanned(a, b, unit, DH_CALLER(v##name)); \
        return DH_REAL(prefix##v##name)(DH_PASS_ARGS6); \
    }
#define SCANS_STRINGS(prefix) SCANS_STRING(prefix, sscanf, 1) SCANS_STRING(prefix, swscanf, DH_WIDE)

static void check_scanned(long string, long format, size_t unit, struct dh_call call)
{
    bool reported = false;
    dh_check_string((const void *)string, unit, SIZE_MAX, &reported, call);
    dh_check_string((const void *)format, unit, SIZE_MAX, &reported, call);
}

/* They put out at most `c` characters, and no terminator if that leaves no room for one. */
#define RECODES_ONE(symbol, name, source, from_unit, to_unit) \
    DH_WRAP_READ( \
        symbol, name, \
        (DH_STRING(source, from_unit, a ? (size_t)c : SIZE_MAX), DH_BUFFER(a, (size_t)c * (to_unit))), \
        (result + 1) * (long)(to_unit))
#define RECODES(name, ...) RECODES_ONE(name, name, __VA_ARGS__) RECODES_ONE(__##name##_chk, name, __VA_ARGS__)

#define FORMATS_TIME(name, unit) \
    DH_WRAP_READ(name, name, (DH_STRING(c, unit, SIZE_MAX), DH_BUFFER(a, (size_t)b * (unit))), \
                 result ? (result + 1) * (long)(unit) : 0)

/* clang-format off */
PARSES_INTEGERS()
PARSES_IN_ANY_LOCALE(, f, float)
PARSES_IN_ANY_LOCALE(, d, double)
PARSES_IN_ANY_LOCALE(, ld, long double)
PARSES_LIKE(atoi, strtol, long)
PARSES_LIKE(atol, strtol, long)
PARSES_LIKE(atoll, strtol, long)
PARSES_LIKE(atof, strtod, double)
SCANS_STRINGS()
SCANS_STRINGS(__isoc99_)
#if __GLIBC_PREREQ(2, 38)
PARSES_INTEGERS(__isoc23_)
SCANS_STRINGS(__isoc23_)
#endif
RECODES(mbstowcs, b, 1, DH_WIDE)
RECODES(mbsrtowcs, *(const long *)b, 1, DH_WIDE)
RECODES(wcstombs, b, DH_WIDE, 1)
RECODES(wcsrtombs, *(const long *)b, DH_WIDE, 1)
FORMATS_TIME(strftime, 1)
FORMATS_TIME(strftime_l, 1)
FORMATS_TIME(wcsftime, DH_WIDE)
FORMATS_TIME(wcsftime_l, DH_WIDE)
DH_WRAP_READ(strerror_r, strerror_r, DH_BUFFER(b, c), result == b && c ? dh_received_string(b, 1) : 0)
DH_WRAP_READ(__xpg_strerror_r, strerror_r, DH_BUFFER(b, c), c ? dh_received_string(b, 1) : 0)
/* clang-format on */

/* A failure does not say how far it came. */
DH_INTERPOSE(const char *, strptime, const char *string, const char *format, void *time)
{
    bool reported = false;
    dh_check_string(format, 1, SIZE_MAX, &reported, DH_CALLER(strptime));
    dh_mute_faults();
    const char *stop = DH_REAL(strptime)(string, format, time);
    dh_unmute_faults();
    dh_check_string(string, 1, stop ? (size_t)(stop - string) : 1, &reported, DH_CALLER(strptime));
    return stop;
}
