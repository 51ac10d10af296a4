/* Checked wrappers for the str* and wcs* functions. `unit` is the size of a character. `fortified` is the
 * last argument of a _chk variant, and is only passed on. */
#define DH_WRAPPERS_NEED DH_NEEDED_FOR_CHECKS
#include "runtime/api/interpose.h"
#include "runtime/calls/access_check.h"

#include <wchar.h>

#define UNLIMITED SIZE_MAX

DH_INLINE bool are_outside_heap(const void *one, const void *other)
{
    return !dh_is_in_heap(one) && !dh_is_in_heap(other);
}

DH_INLINE bool ends_within(const char *string, size_t unit, size_t count)
{
    size_t length = dh_string_access(string, unit, count).length;
    return length && !string[length - 1] && (unit == 1 || !*(const wchar_t *)(string + length - unit));
}

#define WRAP_STRLEN(name, unit, limit) \
    DH_INTERPOSE_UNLESS(!dh_is_in_heap(string), size_t, name, (string, count), const void *string, \
                        size_t count) \
    { \
        dh_mute_faults(); \
        size_t length = DH_REAL(name)(string, count); \
        dh_unmute_faults(); \
        dh_check_access(DH_SCANS(string, (length + (length < (limit))) * (unit)), DH_CALLER(name)); \
        return length; \
    }

#define WRAP_STRCPY(symbol, name, check, unit, limit) \
    DH_INTERPOSE_UNLESS(are_outside_heap(to, from), void *, symbol, (to, from, count, fortified), void *to, \
                        const void *from, size_t count, size_t fortified) \
    { \
        check(to, from, unit, limit, DH_CALLER(name)); \
        return DH_REAL(symbol)(to, from, count, fortified); \
    }
#define WRAP_STRCPY_FAMILY(name, ...) \
    WRAP_STRCPY(name, name, __VA_ARGS__) WRAP_STRCPY(__##name##_chk, name, __VA_ARGS__)

/* A copy with a limit pads the destination up to it. */
static void check_copy(void *to, const void *from, size_t unit, size_t limit, struct dh_call call)
{
    struct dh_access source = dh_string_access(from, unit, limit);
    struct dh_access destination = DH_WRITES(to, limit == UNLIMITED ? source.length : limit * unit);
    /* A bad source is reported first, since it is the cause of any overflow of the destination. */
    if (source.length > dh_accessible_size(from))
        dh_report_bad_copy(source, destination, true, call);
    else
        dh_check_copy(destination, source, false, call);
}

static void check_append(char *to, const char *from, size_t unit, size_t limit, struct dh_call call)
{
    bool reported = false;
    struct dh_access old = dh_string_access(to, unit, UNLIMITED);
    struct dh_access source = dh_string_access(from, unit, limit);
    struct dh_access added =
        DH_WRITES(to + old.length - unit, source.length + (ends_within(from, unit, limit) ? 0 : unit));
    if (old.length <= dh_accessible_size(to) && source.length <= dh_accessible_size(from)) {
        dh_check_copy(added, source, false, call);
        return;
    }
    dh_report_bad_access(old, &reported, call);
    dh_report_bad_access(source, &reported, call);
    dh_report_bad_access(DH_WRITES(to, old.length - unit + added.length), &reported, call);
}

/* These stop at the first difference. So comparing only the bytes that both blocks hold, with the function
 * `bounded`, usually gives the result. */
#define WRAP_STRCMP(name, unit, bounded, limit, locale) \
    DH_INTERPOSE_UNLESS(are_outside_heap(one, other), int, name, (one, other, count, rest), const void *one, \
                        const void *other, size_t count, size_t rest) \
    { \
        size_t room = dh_min(dh_accessible_size(one), dh_accessible_size(other)); \
        if (room == SIZE_MAX || (limit) <= room / (unit)) \
            return DH_REAL(name)(one, other, count, rest); \
        int order = DH_REAL(bounded)(one, other, room / (unit), locale); \
        if (DH_LIKELY(order || ends_within(one, unit, room / (unit)))) \
            return order; \
        dh_report_bad_copy(DH_SCANS(one, room + (unit)), DH_SCANS(other, room + (unit)), true, \
                           DH_CALLER(name)); \
        dh_mute_faults(); \
        order = DH_REAL(name)(one, other, count, rest); \
        dh_unmute_faults(); \
        return order; \
    }

/* These stop at the first match. `wanted` is a character, or a string that they read completely. `reach`
 * gives the number of bytes read, or 0 for the whole string. */
#define WRAP_STRCHR(name, unit, wants_string, reach) \
    DH_INTERPOSE_UNLESS(are_outside_heap(string, (wants_string) ? wanted : NULL), size_t, name, \
                        (string, wanted), const char *string, const char *wanted) \
    { \
        dh_mute_faults(); \
        size_t result = DH_REAL(name)(string, wanted); \
        dh_unmute_faults(); \
        bool reported = false; \
        if (wants_string) \
            dh_check_string(wanted, unit, UNLIMITED, &reported, DH_CALLER(name)); \
        size_t room = dh_accessible_size(string); \
        size_t reached = room == SIZE_MAX ? 1 : reach(unit); \
        if (!reached) \
            dh_check_string(string, unit, UNLIMITED, &reported, DH_CALLER(name)); \
        else if (DH_UNLIKELY(reached > room)) \
            dh_report_bad_access(DH_SCANS(string, reached), &reported, DH_CALLER(name)); \
        return result; \
    }
#define THROUGH_FOUND_CHAR(unit) (result ? result - (size_t)string + (unit) : 0)
#define THROUGH_SPAN(unit) ((result + 1) * (unit))
#define THROUGH_SUBSTRING(unit) \
    (result ? result - (size_t)string + \
                  dh_max(dh_string_access(wanted, unit, UNLIMITED).length, 2 * (unit)) - (unit) \
            : 0)

/* These read their first argument up to its end or `limit`, and some read their second too. */
#define WRAP_STRRCHR(name, unit, limit, reads_second) \
    DH_INTERPOSE(long, name, const void *string, size_t count, long rest) \
    { \
        bool reported = false; \
        dh_check_string(string, unit, limit, &reported, DH_CALLER(name)); \
        if (reads_second) \
            dh_check_string((const void *)count, unit, UNLIMITED, &reported, DH_CALLER(name)); \
        return DH_REAL(name)(string, count, rest); \
    }

/* clang-format off */
WRAP_STRLEN(strlen, 1, UNLIMITED)
WRAP_STRLEN(wcslen, DH_WIDE, UNLIMITED)
WRAP_STRLEN(strnlen, 1, count)
WRAP_STRLEN(wcsnlen, DH_WIDE, count)
WRAP_STRCPY_FAMILY(strcpy, check_copy, 1, UNLIMITED)
WRAP_STRCPY_FAMILY(stpcpy, check_copy, 1, UNLIMITED)
WRAP_STRCPY_FAMILY(wcscpy, check_copy, DH_WIDE, UNLIMITED)
WRAP_STRCPY_FAMILY(wcpcpy, check_copy, DH_WIDE, UNLIMITED)
WRAP_STRCPY_FAMILY(strncpy, check_copy, 1, count)
WRAP_STRCPY_FAMILY(stpncpy, check_copy, 1, count)
WRAP_STRCPY_FAMILY(wcsncpy, check_copy, DH_WIDE, count)
WRAP_STRCPY_FAMILY(wcpncpy, check_copy, DH_WIDE, count)
WRAP_STRCPY_FAMILY(strcat, check_append, 1, UNLIMITED)
WRAP_STRCPY_FAMILY(wcscat, check_append, DH_WIDE, UNLIMITED)
WRAP_STRCPY_FAMILY(strncat, check_append, 1, count)
WRAP_STRCPY_FAMILY(wcsncat, check_append, DH_WIDE, count)
WRAP_STRCMP(strncmp, 1, strncmp, count, 0)
WRAP_STRCMP(strcmp, 1, strncmp, UNLIMITED, 0)
WRAP_STRCMP(strncasecmp, 1, strncasecmp, count, 0)
WRAP_STRCMP(strcasecmp, 1, strncasecmp, UNLIMITED, 0)
WRAP_STRCMP(wcsncmp, DH_WIDE, wcsncmp, count, 0)
WRAP_STRCMP(wcscmp, DH_WIDE, wcsncmp, UNLIMITED, 0)
WRAP_STRCMP(wcsncasecmp, DH_WIDE, wcsncasecmp, count, 0)
WRAP_STRCMP(wcscasecmp, DH_WIDE, wcsncasecmp, UNLIMITED, 0)
WRAP_STRCMP(strncasecmp_l, 1, strncasecmp_l, count, rest)
WRAP_STRCMP(strcasecmp_l, 1, strncasecmp_l, UNLIMITED, count)
WRAP_STRCMP(wcsncasecmp_l, DH_WIDE, wcsncasecmp_l, count, rest)
WRAP_STRCMP(wcscasecmp_l, DH_WIDE, wcsncasecmp_l, UNLIMITED, count)
WRAP_STRCHR(strchr, 1, false, THROUGH_FOUND_CHAR)
WRAP_STRCHR(index, 1, false, THROUGH_FOUND_CHAR)
WRAP_STRCHR(strchrnul, 1, false, THROUGH_FOUND_CHAR)
WRAP_STRCHR(wcschr, DH_WIDE, false, THROUGH_FOUND_CHAR)
WRAP_STRCHR(wcschrnul, DH_WIDE, false, THROUGH_FOUND_CHAR)
WRAP_STRCHR(strpbrk, 1, true, THROUGH_FOUND_CHAR)
WRAP_STRCHR(wcspbrk, DH_WIDE, true, THROUGH_FOUND_CHAR)
WRAP_STRCHR(strspn, 1, true, THROUGH_SPAN)
WRAP_STRCHR(strcspn, 1, true, THROUGH_SPAN)
WRAP_STRCHR(wcsspn, DH_WIDE, true, THROUGH_SPAN)
WRAP_STRCHR(wcscspn, DH_WIDE, true, THROUGH_SPAN)
WRAP_STRCHR(strstr, 1, true, THROUGH_SUBSTRING)
WRAP_STRCHR(strcasestr, 1, true, THROUGH_SUBSTRING)
WRAP_STRCHR(wcsstr, DH_WIDE, true, THROUGH_SUBSTRING)
WRAP_STRCHR(wcswcs, DH_WIDE, true, THROUGH_SUBSTRING)
WRAP_STRRCHR(strrchr, 1, UNLIMITED, false)
WRAP_STRRCHR(rindex, 1, UNLIMITED, false)
WRAP_STRRCHR(wcsrchr, DH_WIDE, UNLIMITED, false)
WRAP_STRRCHR(strdup, 1, UNLIMITED, false)
WRAP_STRRCHR(__strdup, 1, UNLIMITED, false)
WRAP_STRRCHR(wcsdup, DH_WIDE, UNLIMITED, false)
WRAP_STRRCHR(strndup, 1, count, false)
WRAP_STRRCHR(__strndup, 1, count, false)
WRAP_STRRCHR(strcoll, 1, UNLIMITED, true)
WRAP_STRRCHR(wcscoll, DH_WIDE, UNLIMITED, true)
WRAP_STRRCHR(strcoll_l, 1, UNLIMITED, true)
WRAP_STRRCHR(wcscoll_l, DH_WIDE, UNLIMITED, true)
WRAP_STRRCHR(strverscmp, 1, UNLIMITED, true)
WRAP_STRRCHR(wcswidth, DH_WIDE, count, false)
WRAP_STRRCHR(strfry, 1, UNLIMITED, false)
/* clang-format on */

/* These return the result's full length, even if it does not fit. `rest` is a locale, or a _chk variant's
 * size. */
#define WRAP_STRXFRM(symbol, name, unit) \
    DH_INTERPOSE(size_t, symbol, void *to, const void *from, size_t count, long rest) \
    { \
        bool reported = false; \
        dh_check_string(from, unit, UNLIMITED, &reported, DH_CALLER(name)); \
        if (count > dh_accessible_size(to) / (unit)) \
            dh_report_bad_access( \
                DH_WRITES(to, dh_min(DH_REAL(symbol)(NULL, from, 0, rest) + 1, count) * (unit)), &reported, \
                DH_CALLER(name)); \
        return DH_REAL(symbol)(to, from, count, rest); \
    }

/* Their bound limits the whole result, not only the part appended. */
#define WRAP_STRLCAT(symbol, name, unit) \
    DH_INTERPOSE(size_t, symbol, void *to, const void *from, size_t count, long rest) \
    { \
        bool reported = false; \
        dh_check_string(from, unit, UNLIMITED, &reported, DH_CALLER(name)); \
        if (count > dh_accessible_size(to) / (unit)) { \
            size_t both = \
                dh_string_access(to, unit, count).length + dh_string_access(from, unit, UNLIMITED).length; \
            dh_report_bad_access(DH_WRITES(to, dh_min(both / (unit)-1, count) * (unit)), &reported, \
                                 DH_CALLER(name)); \
        } \
        return DH_REAL(symbol)(to, from, count, rest); \
    }

/* clang-format off */
WRAP_STRXFRM(strxfrm, strxfrm, 1)
WRAP_STRXFRM(strxfrm_l, strxfrm_l, 1)
WRAP_STRXFRM(wcsxfrm, wcsxfrm, DH_WIDE)
WRAP_STRXFRM(wcsxfrm_l, wcsxfrm_l, DH_WIDE)
WRAP_STRXFRM(strlcpy, strlcpy, 1)
WRAP_STRXFRM(__strlcpy_chk, strlcpy, 1)
WRAP_STRXFRM(wcslcpy, wcslcpy, DH_WIDE)
WRAP_STRXFRM(__wcslcpy_chk, wcslcpy, DH_WIDE)
WRAP_STRLCAT(strlcat, strlcat, 1)
WRAP_STRLCAT(__strlcat_chk, strlcat, 1)
WRAP_STRLCAT(wcslcat, wcslcat, DH_WIDE)
WRAP_STRLCAT(__wcslcat_chk, wcslcat, DH_WIDE)
/* clang-format on */

/* These read up to the end of the next token. Checking the whole rest each time would take quadratic time. */
#define WRAP_STRTOK(name, start, unit, span, complement_span) \
    DH_INTERPOSE(char *, name, char *string, const char *separators, char **rest) \
    { \
        bool reported = false; \
        const char *from = start; \
        dh_check_string(separators, unit, UNLIMITED, &reported, DH_CALLER(name)); \
        if (dh_is_in_heap(from)) { \
            dh_mute_faults(); \
            size_t length = DH_REAL(span)(from, separators); \
            length += DH_REAL(complement_span)(from + length * (unit), separators); \
            dh_unmute_faults(); \
            dh_check_string(from, unit, length + 1, &reported, DH_CALLER(name)); \
        } \
        return DH_REAL(name)(string, separators, rest); \
    }

/* clang-format off */
WRAP_STRTOK(strtok_r, string ? string : *rest, 1, strspn, strcspn)
WRAP_STRTOK(strtok, string, 1, strspn, strcspn) /* where it goes on is hidden */
WRAP_STRTOK(wcstok, string ? string : *rest, DH_WIDE, wcsspn, wcscspn)
/* clang-format on */

DH_INTERPOSE(char *, strsep, char **rest, const char *separators)
{
    char *token = *rest;
    if (token) {
        bool reported = false;
        dh_mute_faults();
        size_t length = DH_REAL(strcspn)(token, separators);
        dh_unmute_faults();
        dh_check_string(token, 1, length + 1, &reported, DH_CALLER(strsep));
        dh_check_string(separators, 1, UNLIMITED, &reported, DH_CALLER(strsep));
    }
    return DH_REAL(strsep)(rest, separators);
}
