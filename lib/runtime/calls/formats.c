#include "runtime/calls/formats.h"

#include "runtime/calls/buffers.h"

#include <limits.h>
#include <wchar.h>

/* Arguments beyond this go unchecked. */
enum { ARGUMENTS_MAX = 32, NONE = -1 };

enum kind { UNKNOWN, WORD, DOUBLE, LONG_DOUBLE };

/* A conversion that follows a pointer. */
struct reference {
    int8_t argument;
    int8_t precision_argument;
    uint8_t unit; /* of a string's characters, or the size of %n's counter */
    bool is_counter;
    int precision;
};

struct reading {
    const struct dh_printing *printing;
    size_t at;
    int next_argument;
    uint8_t kinds[ARGUMENTS_MAX];
    struct reference references[ARGUMENTS_MAX];
    size_t reference_count;
};

DH_INLINE int character_at(const struct dh_printing *printing, size_t at)
{
    return printing->unit == 1 ? ((const unsigned char *)printing->format)[at]
                               : ((const wchar_t *)printing->format)[at];
}

static int peek(const struct reading *reading)
{
    return character_at(reading->printing, reading->at);
}

static bool is_one_of(int character, const char *set)
{
    while (*set && *set != character)
        set++;
    return *set;
}

static int take_one_of(struct reading *reading, const char *set)
{
    int character = is_one_of(peek(reading), set) ? peek(reading) : 0;
    reading->at += character != 0;
    return character;
}

static int take_number(struct reading *reading)
{
    int number = 0;
    for (int digit; (digit = take_one_of(reading, "0123456789"));)
        number = (int)dh_min((uint64_t)number * 10 + (uint64_t)(digit - '0'), INT_MAX);
    return number;
}

/* The argument that "N$" names, or NONE. */
static int take_position(struct reading *reading)
{
    size_t start = reading->at;
    int number = take_number(reading);
    if (number && take_one_of(reading, "$"))
        return number - 1;
    reading->at = start;
    return NONE;
}

static int8_t use_argument(struct reading *reading, int position, enum kind kind)
{
    int index = position == NONE ? reading->next_argument++ : position;
    if (index < ARGUMENTS_MAX)
        reading->kinds[index] = (uint8_t)kind;
    return (int8_t)dh_min((uint64_t)index, ARGUMENTS_MAX);
}

/* After the '%'. Returns false for a conversion that we do not know, and so cannot pass. */
static bool take_conversion(struct reading *reading)
{
    struct reference reference = {.precision_argument = NONE, .precision = NONE};
    int position = take_position(reading);
    while (take_one_of(reading, "-+ #0'I"))
        continue;
    if (take_one_of(reading, "*"))
        use_argument(reading, take_position(reading), WORD);
    take_number(reading);
    if (take_one_of(reading, ".")) {
        if (take_one_of(reading, "*"))
            reference.precision_argument = use_argument(reading, take_position(reading), WORD);
        else
            reference.precision = take_number(reading);
    }
    int size = take_one_of(reading, "hlLqjzZt");
    bool is_doubled = take_one_of(reading, "hl");
    int conversion = take_one_of(reading, "%msSndiuoxXbBcCpfFeEgGaA");
    if (is_one_of(conversion, "fFeEgGaA"))
        use_argument(reading, position, is_one_of(size, "Lq") || is_doubled ? LONG_DOUBLE : DOUBLE);
    else if (conversion && !is_one_of(conversion, "%m"))
        reference.argument = use_argument(reading, position, WORD);
    reference.is_counter = conversion == 'n';
    if (reference.is_counter)
        reference.unit = size == 'h' ? sizeof(short) - is_doubled : size ? sizeof(long) : sizeof(int);
    else
        reference.unit = conversion == 'S' || size == 'l' ? sizeof(wchar_t) : 1;
    if (is_one_of(conversion, "sSn") && reading->reference_count < ARGUMENTS_MAX)
        reading->references[reading->reference_count++] = reference;
    return conversion != 0;
}

/* Returns how many could be fetched. */
static int fetch_arguments(const struct reading *reading, va_list arguments, long *words)
{
    va_list rest;
    int count = 0;
    va_copy(rest, arguments);
    for (; count < ARGUMENTS_MAX && reading->kinds[count] != UNKNOWN; count++)
        words[count] = reading->kinds[count] == WORD     ? va_arg(rest, long)
                       : reading->kinds[count] == DOUBLE ? ((void)va_arg(rest, double), 0)
                                                         : ((void)va_arg(rest, long double), 1);
    va_end(rest);
    return count;
}

static void check_reference(struct reference reference, const long *words, size_t format_unit,
                            bool *has_failed, struct dh_call call)
{
    const void *pointer = (const void *)words[reference.argument];
    int precision =
        reference.precision_argument == NONE ? reference.precision : (int)words[reference.precision_argument];
    size_t limit = precision < 0 ? SIZE_MAX : (size_t)precision;
    /* The precision counts what is put out, and a wide character may come to several bytes. */
    if (precision > 0 && reference.unit > format_unit)
        limit = dh_max(limit / MB_LEN_MAX, 1);
    if (reference.is_counter)
        dh_settle_touch(DH_WRITES(pointer, reference.unit), has_failed, call);
    else
        dh_check_string(pointer, reference.unit, limit, has_failed, call);
}

/* Spares a format that only prints numbers the closer reading. */
static bool may_follow_pointers(const struct dh_printing *printing)
{
    size_t at = 0;
    int character;
    while ((character = character_at(printing, at)) && character != 's' && character != 'S' &&
           character != 'n')
        at++;
    return character;
}

static void check_arguments(const struct dh_printing *printing, va_list arguments, bool *has_failed,
                            struct dh_call call)
{
    struct reading reading;
    long words[ARGUMENTS_MAX];
    reading.printing = printing;
    reading.at = reading.reference_count = 0;
    reading.next_argument = 0;
    memset(reading.kinds, UNKNOWN, sizeof reading.kinds);
    for (int character; (character = peek(&reading));) {
        reading.at++;
        if (character == '%' && !take_conversion(&reading))
            break;
    }
    int count = reading.reference_count ? fetch_arguments(&reading, arguments, words) : 0;
    for (size_t i = 0; i < reading.reference_count; i++)
        if (reading.references[i].argument < count && reading.references[i].precision_argument < count)
            check_reference(reading.references[i], words, printing->unit, has_failed, call);
}

/* By a trial, which for wide characters can only tell whether they fit. 0 if they do. */
static size_t bytes_to_write(const struct dh_printing *printing, va_list arguments, size_t room)
{
    int saved = errno;
    va_list copy;
    va_copy(copy, arguments);
    int length = printing->unit == 1 ? vsnprintf(NULL, 0, printing->format, copy)
                 : room < printing->unit
                     ? -1
                     : vswprintf(printing->destination, room / printing->unit, printing->format, copy);
    va_end(copy);
    bool is_unconvertible = length < 0 && errno == EILSEQ;
    errno = saved;
    if (printing->unit == 1)
        return length < 0 ? 0 : dh_min((size_t)length + 1, printing->bound);
    return length >= 0 || is_unconvertible ? 0 : (room / printing->unit + 1) * printing->unit;
}

void dh_check_printing(const struct dh_printing *printing, va_list arguments, struct dh_call call)
{
    bool has_failed = false;
    if (!printing->format)
        return;
    dh_check_string(printing->format, printing->unit, SIZE_MAX, &has_failed, call);
    if (may_follow_pointers(printing))
        check_arguments(printing, arguments, &has_failed, call);
    size_t room = printing->destination ? dh_room_at(printing->destination) : SIZE_MAX;
    if (room != SIZE_MAX && printing->bound > room / printing->unit) {
        struct dh_touch output = {printing->destination, bytes_to_write(printing, arguments, room), true,
                                  printing->unit > 1};
        if (output.length > room)
            dh_settle_touch(output, &has_failed, call);
    }
}
