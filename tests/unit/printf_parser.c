/* The printf parser. The checks that it calls are replaced by a log of what it wants checked. */
#include "cases.h"

#include "runtime/calls/access_check.h"
#include "runtime/calls/printf_check.h"

#include <wchar.h>

/* The pointers that the cases pass. The log names each by its letter. */
static const char letters[] = "ab";
#define A (letters + 0)
#define B (letters + 1)

static const void *format_in_use;
static char checks[1000];

static void log_check(const char *access, const void *pointer, size_t unit, size_t limit)
{
    char *end = checks + strlen(checks);
    int name = pointer == A || pointer == B ? *(const char *)pointer : '?';
    end += sprintf(end, "%s%s(%c,%zu", end == checks ? "" : " ", access, name, unit);
    sprintf(end, limit == SIZE_MAX ? ")" : ",%zu)", limit);
}

/* NOLINTBEGIN(readability-non-const-parameter) */
void dh_check_string(const void *string, size_t unit, size_t limit, bool *reported, struct dh_call call)
{
    (void)reported, (void)call;
    if (string != format_in_use)
        log_check("read", string, unit, limit);
}

void dh_report_bad_access(struct dh_access access, bool *reported, struct dh_call call)
{
    (void)reported, (void)call;
    log_check(access.is_write ? "write" : "read", access.start, access.length, SIZE_MAX);
}
/* NOLINTEND(readability-non-const-parameter) */

static bool wants(const char *expected, size_t unit, const void *format, ...)
{
    va_list list;
    va_start(list, format);
    *checks = 0;
    format_in_use = format;
    dh_check_printf(&(struct dh_printf_call){.unit = unit, .format = format}, list, (struct dh_call){0});
    va_end(list);
    fprintf(stderr, "%s\n", checks);
    return strcmp(checks, expected) == 0;
}
#define EXPECT(expected, ...) CHECK(wants(expected, 1, __VA_ARGS__))

CASE(printf_finds_strings_among_other_arguments)
{
    EXPECT("", "no strings: %d %%s %m", 1);
    EXPECT("read(a,1) read(b,1)", "%s and %s", A, B);
    EXPECT("read(a,1)", "%% %m %s", A, B);
    EXPECT("read(b,1)", "%-+ #0'I12d %*d %s", 1, 2, 3, B);
    EXPECT("read(b,1)", "%i%u%o%x%X%b%B%c%C%p%s", 1, 2, 3, 4, 5, 6, 7, 8, 9, A, B);
    EXPECT("read(b,1)", "%hhd%hd%ld%lld%qd%jd%zd%Zd%td%s", 1, 2, 3L, 4L, 5L, 6L, 7L, 8L, 9L, B);
}

/* The integers use up the registers, so that a float of the wrong size would shift the string on the stack.
 */
CASE(printf_skips_floats_by_their_size)
{
    EXPECT("read(a,1)", "%f%F%e%E%g%G%a%A%lf%s", 1., 2., 3., 4., 5., 6., 7., 8., 9., A);
    EXPECT("read(a,1)", "%d%d%d%d%Lf%llf%qf%s", 1, 2, 3, 4, 5.L, 6.L, 7.L, A);
    EXPECT("read(a,1)", "%d%d%d%d%f%lf%s", 1, 2, 3, 4, 5., 6., A);
}

CASE(printf_precision_limits_the_read)
{
    EXPECT("read(a,1,129) read(b,1,0)", "%20.129s %.s", A, B);
    EXPECT("read(a,1,3) read(b,1)", "%*.*s %.*s", 9, 3, A, -1, B);
    EXPECT("read(a,1,2147483647)", "%.99999999999999999999s", A);
    EXPECT("read(a,1)", "%5s", A);
}

CASE(printf_positional_arguments)
{
    EXPECT("read(b,1) read(a,1) read(b,1)", "%2$s %1$s %2$s", A, B);
    EXPECT("read(a,1,7)", "%3$*4$.*2$s %1$f", 1., 7, A, 20);
    /* The size of an argument that no conversion names is unknown. */
    EXPECT("read(a,1)", "%1$s %3$s", A, 0, B);
    EXPECT("", "%1$.*3$s", A, 0, 5);
}

CASE(printf_wide_characters)
{
    EXPECT("read(a,4) read(b,4)", "%ls %S", A, B);
    EXPECT("read(a,4)", "%S", A);
    EXPECT("read(a,4,1) read(b,4,2) read(a,4,0)", "%.3ls %.32ls %.0ls", A, B, A);
    CHECK(wants("read(a,1,5) read(b,4,5)", sizeof(wchar_t), L"\u0125 %d %.5s %.5ls", 1, A, B));
}

CASE(printf_counters)
{
    EXPECT("write(a,1) write(b,2) write(a,4) write(b,8) write(a,8) write(b,8)", "%hhn%hn%n%ln%lln%zn", A, B,
           A, B, A, B);
}

#define EIGHT 1, 2, 3, 4, 5, 6, 7, 8
#define EIGHT_FORMATS "%d%d%d%d%d%d%d%d"

CASE(printf_stops_where_it_cannot_follow)
{
    EXPECT("read(a,1)", "%s %y %s", A, B, B);
    EXPECT("read(a,1)", "%s %", A);
    EXPECT("", "%300$s", A);
    EXPECT("read(a,1)", EIGHT_FORMATS EIGHT_FORMATS EIGHT_FORMATS "%d%d%d%d%d%d%d%s%s", EIGHT, EIGHT, EIGHT,
           1, 2, 3, 4, 5, 6, 7, A, B);
}
