#include "runtime/calls/printf_check.h"

#include "runtime/calls/access_check.h"

#include <limits.h>
#include <wchar.h>

/* Arguments beyond this go unchecked. */
enum { ARGUMENTS_MAX = 32, NONE = -1 };

enum kind { UNKNOWN, WORD, DOUBLE, LONG_DOUBLE };

/* A conversion that dereferences its argument: %s, %S or %n. */
struct reference {
    int8_t argument;
    int8_t precision_argument;
    uint8_t unit; /* of a string's characters, or the size of %n's counter */
    bool is_counter;
    int precision;
};

struct format_parser {
    const struct dh_printf_call *printf_call;
    size_t at;
    int next_argument;
    uint8_t kinds[ARGUMENTS_MAX];
    struct reference references[ARGUMENTS_MAX];
    size_t reference_count;
};

static bool is_custom[UCHAR_MAX + 1];

DH_INLINE int character_at(const struct dh_printf_call *printf_call, size_t at)
{
    return printf_call->unit == 1 ? ((const unsigned char *)printf_call->format)[at]
                                  : ((const wchar_t *)printf_call->format)[at];
}

static int peek(const struct format_parser *parser)
{
    return character_at(parser->printf_call, parser->at);
}

static bool is_one_of(int character, const char *set)
{
    while (*set && *set != character)
        set++;
    return *set;
}

static int take_one_of(struct format_parser *parser, const char *set)
{
    int character = is_one_of(peek(parser), set) ? peek(parser) : 0;
    parser->at += character != 0;
    return character;
}

static int take_number(struct format_parser *parser)
{
    int number = 0;
    for (int digit; (digit = take_one_of(parser, "0123456789"));)
        number = (int)dh_min((uint64_t)number * 10 + (uint64_t)(digit - '0'), INT_MAX);
    return number;
}

/* The argument that "N$" names, or NONE. */
static int take_position(struct format_parser *parser)
{
    size_t start = parser->at;
    int number = take_number(parser);
    if (number && take_one_of(parser, "$"))
        return number - 1;
    parser->at = start;
    return NONE;
}

static int8_t use_argument(struct format_parser *parser, int position, enum kind kind)
{
    int index = position == NONE ? parser->next_argument++ : position;
    if (index < ARGUMENTS_MAX)
        parser->kinds[index] = (uint8_t)kind;
    return (int8_t)dh_min((uint64_t)index, ARGUMENTS_MAX);
}

/* Parses what follows a '%'. Returns false for an unknown conversion, after which arguments cannot be
 * matched. */
static bool take_conversion(struct format_parser *parser)
{
    struct reference reference = {.precision_argument = NONE, .precision = NONE};
    int position = take_position(parser);
    while (take_one_of(parser, "-+ #0'I"))
        continue;
    if (take_one_of(parser, "*"))
        use_argument(parser, take_position(parser), WORD);
    take_number(parser);
    if (take_one_of(parser, ".")) {
        if (take_one_of(parser, "*"))
            reference.precision_argument = use_argument(parser, take_position(parser), WORD);
        else
            reference.precision = take_number(parser);
    }
    int size = take_one_of(parser, "hlLqjzZt");
    bool is_doubled = take_one_of(parser, "hl");
    int conversion = take_one_of(parser, "%msSndiuoxXbBcCpfFeEgGaA");
    if (is_custom[conversion] || is_custom[size])
        return false;
    if (is_one_of(conversion, "fFeEgGaA"))
        use_argument(parser, position, is_one_of(size, "Lq") || is_doubled ? LONG_DOUBLE : DOUBLE);
    else if (conversion && !is_one_of(conversion, "%m"))
        reference.argument = use_argument(parser, position, WORD);
    reference.is_counter = conversion == 'n';
    if (reference.is_counter)
        reference.unit = size == 'h' ? sizeof(short) - is_doubled : size ? sizeof(long) : sizeof(int);
    else
        reference.unit = conversion == 'S' || size == 'l' ? sizeof(wchar_t) : 1;
    if (is_one_of(conversion, "sSn") && parser->reference_count < ARGUMENTS_MAX)
        parser->references[parser->reference_count++] = reference;
    return conversion != 0;
}

/* Returns how many could be fetched. */
static int fetch_arguments(const struct format_parser *parser, va_list arguments, long *words)
{
    va_list rest;
    int count = 0;
    va_copy(rest, arguments);
    for (; count < ARGUMENTS_MAX && parser->kinds[count] != UNKNOWN; count++)
        words[count] = parser->kinds[count] == WORD     ? va_arg(rest, long)
                       : parser->kinds[count] == DOUBLE ? ((void)va_arg(rest, double), 0)
                                                        : ((void)va_arg(rest, long double), 1);
    va_end(rest);
    return count;
}

static void check_reference(struct reference reference, const long *words, size_t format_unit, bool *reported,
                            struct dh_call call)
{
    const void *pointer = (const void *)words[reference.argument];
    int precision =
        reference.precision_argument == NONE ? reference.precision : (int)words[reference.precision_argument];
    size_t limit = precision < 0 ? SIZE_MAX : (size_t)precision;
    /* The precision counts output bytes, and a wide character may convert to several. */
    if (precision > 0 && reference.unit > format_unit)
        limit = dh_max(limit / MB_LEN_MAX, 1);
    if (reference.is_counter)
        dh_report_bad_access(DH_WRITES(pointer, reference.unit), reported, call);
    else
        dh_check_string(pointer, reference.unit, limit, reported, call);
}

/* A quick test that lets a format with only numbers skip the parser. */
static bool may_follow_pointers(const struct dh_printf_call *printf_call)
{
    size_t at = 0;
    int character;
    while ((character = character_at(printf_call, at)) && character != 's' && character != 'S' &&
           character != 'n')
        at++;
    return character;
}

static void check_arguments(const struct dh_printf_call *printf_call, va_list arguments, bool *reported,
                            struct dh_call call)
{
    struct format_parser parser;
    long words[ARGUMENTS_MAX];
    parser.printf_call = printf_call;
    parser.at = parser.reference_count = 0;
    parser.next_argument = 0;
    memset(parser.kinds, UNKNOWN, sizeof parser.kinds);
    for (int character; (character = peek(&parser));) {
        parser.at++;
        if (character == '%' && !take_conversion(&parser))
            break;
    }
    int count = parser.reference_count ? fetch_arguments(&parser, arguments, words) : 0;
    for (size_t i = 0; i < parser.reference_count; i++)
        if (parser.references[i].argument < count && parser.references[i].precision_argument < count)
            check_reference(parser.references[i], words, printf_call->unit, reported, call);
}

bool dh_check_printf(const struct dh_printf_call *printf_call, va_list arguments, struct dh_call call)
{
    bool reported = false;
    if (!printf_call->format)
        return false;
    dh_check_string(printf_call->format, printf_call->unit, SIZE_MAX, &reported, call);
    if (may_follow_pointers(printf_call))
        check_arguments(printf_call, arguments, &reported, call);
    return reported;
}

void dh_note_custom_conversion(int character)
{
    if (character > 0 && character <= UCHAR_MAX)
        is_custom[character] = true;
}
