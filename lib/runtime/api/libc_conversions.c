/* Checked wrappers for the functions that convert between strings and numbers, times or other encodings. */
#define DH_WRAPPERS_NEED DH_NEEDED_FOR_CHECKS
#include "runtime/api/interpose.h"

#include <wchar.h>

/* These stop at the first character that is not part of the number. A base and a locale may follow. */
#define WRAP_STRTOL(symbol, name, unit, result) \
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
#define WRAP_STRTOL_AND_WIDE(prefix, type, result) \
    WRAP_STRTOL(prefix##strto##type, strto##type, 1, result) \
    WRAP_STRTOL(prefix##wcsto##type, wcsto##type, DH_WIDE, result)
#define WRAP_STRTOL_FAMILY(prefix, type, result) \
    WRAP_STRTOL_AND_WIDE(prefix, type, result) \
    WRAP_STRTOL_AND_WIDE(prefix, type##_l, result)
/* glibc has variants for some C standards, whose names begin with `prefix`. */
#define WRAP_INTEGER_PARSERS(prefix) \
    WRAP_STRTOL_FAMILY(prefix, l, long) \
    WRAP_STRTOL_FAMILY(prefix, ul, long) \
    WRAP_STRTOL_FAMILY(prefix, ll, long) \
    WRAP_STRTOL_FAMILY(prefix, ull, long) \
    WRAP_STRTOL_AND_WIDE(prefix, imax, long) \
    WRAP_STRTOL_AND_WIDE(prefix, umax, long)

/* These do not tell where they stopped, so the wrapper calls `parser` instead. */
#define WRAP_ATOI(name, parser, result) \
    DH_INTERPOSE_UNLESS(!dh_is_in_heap(string), result, name, (string), const char *string) \
    { \
        const char *stop = string; \
        dh_mute_faults(); \
        result number = DH_REAL(parser)(string, &stop, 10, 0); \
        dh_unmute_faults(); \
        dh_check_access(DH_SCANS(string, (size_t)(stop - string) + 1), DH_CALLER(name)); \
        return number; \
    }

/* glibc's sscanf reads the whole string before it looks at the format. */
#define WRAP_SSCANF(prefix, name, unit) \
    DH_INTERPOSE_VARIADIC(prefix##name) \
    { \
        check_scanned(words[0], words[1], unit, (struct dh_call){frame, #name}); \
    } \
    DH_INTERPOSE(long, prefix##v##name, DH_ARGS6) \
    { \
        check_scanned(a, b, unit, DH_CALLER(v##name)); \
        return DH_REAL(prefix##v##name)(DH_PASS_ARGS6); \
    }
#define WRAP_SSCANF_FAMILY(prefix) WRAP_SSCANF(prefix, sscanf, 1) WRAP_SSCANF(prefix, swscanf, DH_WIDE)

static void check_scanned(long string, long format, size_t unit, struct dh_call call)
{
    bool reported = false;
    dh_check_string((const void *)string, unit, SIZE_MAX, &reported, call);
    dh_check_string((const void *)format, unit, SIZE_MAX, &reported, call);
}

/* These write at most `c` characters, with no terminator if there is no room for one. */
#define WRAP_MBSTOWCS(symbol, name, source, from_unit, to_unit) \
    DH_WRAP_READ( \
        symbol, name, \
        (DH_STRING(source, from_unit, a ? (size_t)c : SIZE_MAX), DH_BUFFER(a, (size_t)c * (to_unit))), \
        (result + 1) * (long)(to_unit))
#define WRAP_MBSTOWCS_FAMILY(name, ...) \
    WRAP_MBSTOWCS(name, name, __VA_ARGS__) WRAP_MBSTOWCS(__##name##_chk, name, __VA_ARGS__)

#define WRAP_STRFTIME(name, unit) \
    DH_WRAP_READ(name, name, (DH_STRING(c, unit, SIZE_MAX), DH_BUFFER(a, (size_t)b * (unit))), \
                 result ? (result + 1) * (long)(unit) : 0)

/* clang-format off */
WRAP_INTEGER_PARSERS()
WRAP_STRTOL_FAMILY(, f, float)
WRAP_STRTOL_FAMILY(, d, double)
WRAP_STRTOL_FAMILY(, ld, long double)
WRAP_ATOI(atoi, strtol, long)
WRAP_ATOI(atol, strtol, long)
WRAP_ATOI(atoll, strtol, long)
WRAP_ATOI(atof, strtod, double)
WRAP_SSCANF_FAMILY()
WRAP_SSCANF_FAMILY(__isoc99_)
WRAP_INTEGER_PARSERS(__isoc23_)
WRAP_SSCANF_FAMILY(__isoc23_)
WRAP_MBSTOWCS_FAMILY(mbstowcs, b, 1, DH_WIDE)
WRAP_MBSTOWCS_FAMILY(mbsrtowcs, *(const long *)b, 1, DH_WIDE)
WRAP_MBSTOWCS_FAMILY(wcstombs, b, DH_WIDE, 1)
WRAP_MBSTOWCS_FAMILY(wcsrtombs, *(const long *)b, DH_WIDE, 1)
WRAP_STRFTIME(strftime, 1)
WRAP_STRFTIME(strftime_l, 1)
WRAP_STRFTIME(wcsftime, DH_WIDE)
WRAP_STRFTIME(wcsftime_l, DH_WIDE)
DH_WRAP_READ(strerror_r, strerror_r, DH_BUFFER(b, c), result == b && c ? dh_received_string(b, 1) : 0)
DH_WRAP_READ(__xpg_strerror_r, strerror_r, DH_BUFFER(b, c), c ? dh_received_string(b, 1) : 0)
/* clang-format on */

/* On failure, it does not tell how much it read. */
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
