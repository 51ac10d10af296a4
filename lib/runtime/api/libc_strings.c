/* The str* and wcs* functions, checked. `unit` is the size of their characters, and a _chk form's last
 * argument is passed on. */
#include "runtime/api/interpose.h"
#include "runtime/calls/access_check.h"

#include <wchar.h>

#define UNLIMITED SIZE_MAX

DH_INLINE bool are_both_elsewhere(const void *one, const void *other)
{
    return !dh_is_in_heap(one) && !dh_is_in_heap(other);
}

DH_INLINE bool ends_within(const char *string, size_t unit, size_t count)
{
    size_t length = dh_string_access(string, unit, count).length;
    return length && !string[length - 1] && (unit == 1 || !*(const wchar_t *)(string + length - unit));
}

DH_INLINE void check_string(const void *string, size_t unit, size_t limit, bool *reported,
                            struct dh_call call)
{
    if (dh_process.checks_calls)
        dh_check_string(string, unit, limit, reported, call);
}

#define MEASURES(name, unit, limit) \
    DH_INTERPOSE_UNLESS(!dh_is_in_heap(string), size_t, name, (string, count), const void *string, \
                        size_t count) \
    { \
        dh_mute_faults(); \
        size_t length = DH_REAL(name)(string, count); \
        dh_unmute_faults(); \
        dh_check_access(DH_SCANS(string, (length + (length < (limit))) * (unit)), DH_CALLER(name)); \
        return length; \
    }

/* With a limit, they pad the destination up to it. */
#define COPIES(symbol, name, unit, limit) \
    DH_INTERPOSE_UNLESS(are_both_elsewhere(to, from), void *, symbol, (to, from, count, fortified), \
                        void *to, const void *from, size_t count, size_t fortified) \
    { \
        check_copy(to, from, unit, limit, DH_CALLER(name)); \
        return DH_REAL(symbol)(to, from, count, fortified); \
    }

static void check_copy(void *to, const void *from, size_t unit, size_t limit, struct dh_call call)
{
    struct dh_access source = dh_string_access(from, unit, limit);
    struct dh_access destination = DH_WRITES(to, limit == UNLIMITED ? source.length : limit * unit);
    /* A source that is not sound is the cause of whatever happens to the destination. */
    if (source.length > dh_accessible_size(from))
        dh_report_bad_copy(source, destination, true, call);
    else
        dh_check_copy(destination, source, false, call);
}

#define APPENDS(symbol, name, unit, limit) \
    DH_INTERPOSE_UNLESS(are_both_elsewhere(to, from), void *, symbol, (to, from, count, fortified), \
                        void *to, const void *from, size_t count, size_t fortified) \
    { \
        check_append(to, from, unit, limit, DH_CALLER(name)); \
        return DH_REAL(symbol)(to, from, count, fortified); \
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

/* They stop at the first difference. So a comparison of only as much as both blocks hold is usually the whole
 * answer, and `bounded` is the function for that. */
#define COMPARES(name, unit, bounded, limit, locale) \
    DH_INTERPOSE_UNLESS(are_both_elsewhere(one, other), int, name, (one, other, count, rest), \
                        const void *one, const void *other, size_t count, size_t rest) \
    { \
        size_t room = dh_min(dh_accessible_size_for_call(one), dh_accessible_size_for_call(other)); \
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

/* They stop at what they find. `wanted` is a character, or a string that they read whole; `reach` is how far
 * they came, or 0 for the whole string. */
#define SEARCHES(name, unit, wants_string, reach) \
    DH_INTERPOSE_UNLESS(are_both_elsewhere(string, (wants_string) ? wanted : NULL), size_t, name, \
                        (string, wanted), const char *string, const char *wanted) \
    { \
        dh_mute_faults(); \
        size_t result = DH_REAL(name)(string, wanted); \
        dh_unmute_faults(); \
        bool reported = false; \
        if (wants_string) \
            check_string(wanted, unit, UNLIMITED, &reported, DH_CALLER(name)); \
        size_t room = dh_accessible_size_for_call(string); \
        size_t reached = room == SIZE_MAX ? 1 : reach(unit); \
        if (!reached) \
            dh_check_string(string, unit, UNLIMITED, &reported, DH_CALLER(name)); \
        else if (DH_UNLIKELY(reached > room)) \
            dh_report_bad_access(DH_SCANS(string, reached), &reported, DH_CALLER(name)); \
        return result; \
    }
#define TO_THE_FOUND(unit) (result ? result - (size_t)string + (unit) : 0)
#define PAST_THE_COUNT(unit) ((result + 1) * (unit))
#define PAST_THE_MATCH(unit) \
    (result ? result - (size_t)string + \
                  dh_max(dh_string_access(wanted, unit, UNLIMITED).length, 2 * (unit)) - (unit) \
            : 0)

/* They read their first argument whole, up to `limit`, and perhaps their second. */
#define READS_WHOLE(name, unit, limit, reads_second) \
    DH_INTERPOSE(long, name, const void *string, size_t count, long rest) \
    { \
        bool reported = false; \
        check_string(string, unit, limit, &reported, DH_CALLER(name)); \
        if (reads_second) \
            check_string((const void *)count, unit, UNLIMITED, &reported, DH_CALLER(name)); \
        return DH_REAL(name)(string, count, rest); \
    }

/* clang-format off */
MEASURES(strlen, 1, UNLIMITED)
MEASURES(wcslen, DH_WIDE, UNLIMITED)
MEASURES(strnlen, 1, count)
MEASURES(wcsnlen, DH_WIDE, count)
COPIES(strcpy, strcpy, 1, UNLIMITED)
COPIES(__strcpy_chk, strcpy, 1, UNLIMITED)
COPIES(stpcpy, stpcpy, 1, UNLIMITED)
COPIES(__stpcpy_chk, stpcpy, 1, UNLIMITED)
COPIES(wcscpy, wcscpy, DH_WIDE, UNLIMITED)
COPIES(__wcscpy_chk, wcscpy, DH_WIDE, UNLIMITED)
COPIES(wcpcpy, wcpcpy, DH_WIDE, UNLIMITED)
COPIES(__wcpcpy_chk, wcpcpy, DH_WIDE, UNLIMITED)
COPIES(strncpy, strncpy, 1, count)
COPIES(__strncpy_chk, strncpy, 1, count)
COPIES(stpncpy, stpncpy, 1, count)
COPIES(__stpncpy_chk, stpncpy, 1, count)
COPIES(wcsncpy, wcsncpy, DH_WIDE, count)
COPIES(__wcsncpy_chk, wcsncpy, DH_WIDE, count)
COPIES(wcpncpy, wcpncpy, DH_WIDE, count)
COPIES(__wcpncpy_chk, wcpncpy, DH_WIDE, count)
APPENDS(strcat, strcat, 1, UNLIMITED)
APPENDS(__strcat_chk, strcat, 1, UNLIMITED)
APPENDS(wcscat, wcscat, DH_WIDE, UNLIMITED)
APPENDS(__wcscat_chk, wcscat, DH_WIDE, UNLIMITED)
APPENDS(strncat, strncat, 1, count)
APPENDS(__strncat_chk, strncat, 1, count)
APPENDS(wcsncat, wcsncat, DH_WIDE, count)
APPENDS(__wcsncat_chk, wcsncat, DH_WIDE, count)
COMPARES(strncmp, 1, strncmp, count, 0)
COMPARES(strcmp, 1, strncmp, UNLIMITED, 0)
COMPARES(strncasecmp, 1, strncasecmp, count, 0)
COMPARES(strcasecmp, 1, strncasecmp, UNLIMITED, 0)
COMPARES(wcsncmp, DH_WIDE, wcsncmp, count, 0)
COMPARES(wcscmp, DH_WIDE, wcsncmp, UNLIMITED, 0)
COMPARES(wcsncasecmp, DH_WIDE, wcsncasecmp, count, 0)
COMPARES(wcscasecmp, DH_WIDE, wcsncasecmp, UNLIMITED, 0)
COMPARES(strncasecmp_l, 1, strncasecmp_l, count, rest)
COMPARES(strcasecmp_l, 1, strncasecmp_l, UNLIMITED, count)
COMPARES(wcsncasecmp_l, DH_WIDE, wcsncasecmp_l, count, rest)
COMPARES(wcscasecmp_l, DH_WIDE, wcsncasecmp_l, UNLIMITED, count)
SEARCHES(strchr, 1, false, TO_THE_FOUND)
SEARCHES(index, 1, false, TO_THE_FOUND)
SEARCHES(strchrnul, 1, false, TO_THE_FOUND)
SEARCHES(wcschr, DH_WIDE, false, TO_THE_FOUND)
SEARCHES(wcschrnul, DH_WIDE, false, TO_THE_FOUND)
SEARCHES(strpbrk, 1, true, TO_THE_FOUND)
SEARCHES(wcspbrk, DH_WIDE, true, TO_THE_FOUND)
SEARCHES(strspn, 1, true, PAST_THE_COUNT)
SEARCHES(strcspn, 1, true, PAST_THE_COUNT)
SEARCHES(wcsspn, DH_WIDE, true, PAST_THE_COUNT)
SEARCHES(wcscspn, DH_WIDE, true, PAST_THE_COUNT)
SEARCHES(strstr, 1, true, PAST_THE_MATCH)
SEARCHES(strcasestr, 1, true, PAST_THE_MATCH)
SEARCHES(wcsstr, DH_WIDE, true, PAST_THE_MATCH)
SEARCHES(wcswcs, DH_WIDE, true, PAST_THE_MATCH)
READS_WHOLE(strrchr, 1, UNLIMITED, false)
READS_WHOLE(rindex, 1, UNLIMITED, false)
READS_WHOLE(wcsrchr, DH_WIDE, UNLIMITED, false)
READS_WHOLE(strdup, 1, UNLIMITED, false)
READS_WHOLE(__strdup, 1, UNLIMITED, false)
READS_WHOLE(wcsdup, DH_WIDE, UNLIMITED, false)
READS_WHOLE(strndup, 1, count, false)
READS_WHOLE(__strndup, 1, count, false)
READS_WHOLE(strcoll, 1, UNLIMITED, true)
READS_WHOLE(wcscoll, DH_WIDE, UNLIMITED, true)
READS_WHOLE(strcoll_l, 1, UNLIMITED, true)
READS_WHOLE(wcscoll_l, DH_WIDE, UNLIMITED, true)
READS_WHOLE(strverscmp, 1, UNLIMITED, true)
READS_WHOLE(wcswidth, DH_WIDE, count, false)
READS_WHOLE(strfry, 1, UNLIMITED, false)
READS_WHOLE(strtok, 1, UNLIMITED, true)
READS_WHOLE(strtok_r, 1, UNLIMITED, true)
READS_WHOLE(wcstok, DH_WIDE, UNLIMITED, true)
/* clang-format on */

/* They say how long the result is, whether or not it fits their bound. The last word is a locale, or a _chk
 * form's. */
#define TRANSFORMS(symbol, name, unit) \
    DH_INTERPOSE(size_t, symbol, void *to, const void *from, size_t count, long rest) \
    { \
        bool reported = false; \
        check_string(from, unit, UNLIMITED, &reported, DH_CALLER(name)); \
        if (count > dh_accessible_size_for_call(to) / (unit)) \
            dh_report_bad_access( \
                DH_WRITES(to, dh_min(DH_REAL(symbol)(NULL, from, 0, rest) + 1, count) * (unit)), &reported, \
                DH_CALLER(name)); \
        return DH_REAL(symbol)(to, from, count, rest); \
    }

/* Their bound is that of the whole result. */
#define APPENDS_WITHIN(symbol, name, unit) \
    DH_INTERPOSE(size_t, symbol, void *to, const void *from, size_t count, long rest) \
    { \
        bool reported = false; \
        check_string(from, unit, UNLIMITED, &reported, DH_CALLER(name)); \
        if (count > dh_accessible_size_for_call(to) / (unit)) { \
            size_t both = \
                dh_string_access(to, unit, count).length + dh_string_access(from, unit, UNLIMITED).length; \
            dh_report_bad_access(DH_WRITES(to, dh_min(both / (unit)-1, count) * (unit)), &reported, \
                                 DH_CALLER(name)); \
        } \
        return DH_REAL(symbol)(to, from, count, rest); \
    }

/* clang-format off */
TRANSFORMS(strxfrm, strxfrm, 1)
TRANSFORMS(strxfrm_l, strxfrm_l, 1)
TRANSFORMS(wcsxfrm, wcsxfrm, DH_WIDE)
TRANSFORMS(wcsxfrm_l, wcsxfrm_l, DH_WIDE)
#if __GLIBC_PREREQ(2, 38)
TRANSFORMS(strlcpy, strlcpy, 1)
TRANSFORMS(__strlcpy_chk, strlcpy, 1)
TRANSFORMS(wcslcpy, wcslcpy, DH_WIDE)
TRANSFORMS(__wcslcpy_chk, wcslcpy, DH_WIDE)
APPENDS_WITHIN(strlcat, strlcat, 1)
APPENDS_WITHIN(__strlcat_chk, strlcat, 1)
APPENDS_WITHIN(wcslcat, wcslcat, DH_WIDE)
APPENDS_WITHIN(__wcslcat_chk, wcslcat, DH_WIDE)
#endif
/* clang-format on */

DH_INTERPOSE(char *, strsep, char **rest, const char *separators)
{
    char *token = *rest;
    if (token && dh_process.checks_calls) {
        bool reported = false;
        dh_mute_faults();
        size_t length = DH_REAL(strcspn)(token, separators);
        dh_unmute_faults();
        dh_check_string(token, 1, length + 1, &reported, DH_CALLER(strsep));
        dh_check_string(separators, 1, UNLIMITED, &reported, DH_CALLER(strsep));
    }
    return DH_REAL(strsep)(rest, separators);
}
