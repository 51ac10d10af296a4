#include "base/text.h"

#include <crtdbg/paths.h>
#include <stdarg.h>
#include <unistd.h>

enum { SINK_AT = 48 << 10 };

void dh_text_flush(struct dh_text *text)
{
    if (!text->sink || !text->length)
        return;
    size_t length = text->length;
    text->length = 0;
    text->sink(text->context, text->data, length);
}

static void reserve(struct dh_text *text, size_t more)
{
    if (text->length >= SINK_AT && text->data[text->length - 1] == '\n')
        dh_text_flush(text);
    if (text->length + more < text->capacity)
        return;
    text->capacity = 2 * (text->length + more) + 256;
    char *data = dh_alloc(text->arena, text->capacity, 1);
    text->data = text->data ? memcpy(data, text->data, text->length) : data;
}

void dh_put_bytes(struct dh_text *text, const char *bytes, size_t length)
{
    reserve(text, length);
    memcpy(text->data + text->length, bytes, length);
    text->length += length;
    text->data[text->length] = '\0';
}

void dh_put(struct dh_text *text, const char *string)
{
    dh_put_bytes(text, string, strlen(string));
}

void dh_printf(struct dh_text *text, const char *format, ...)
{
    for (size_t needed = 0;;) {
        reserve(text, needed);
        va_list arguments;
        va_start(arguments, format);
        int length = vsnprintf(text->data + text->length, text->capacity - text->length, format, arguments);
        va_end(arguments);
        needed = length > 0 ? (size_t)length : 0;
        if (text->length + needed < text->capacity) {
            text->length += needed;
            return;
        }
    }
}

char *dh_sprintf(struct dh_arena *arena, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    size_t size = (size_t)vsnprintf(NULL, 0, format, arguments) + 1;
    va_end(arguments);
    char *string = dh_alloc(arena, size, 1);
    va_start(arguments, format);
    vsnprintf(string, size, format, arguments);
    va_end(arguments);
    return string;
}

static bool is_stray_byte(unsigned code)
{
    return code >= 0xDC80 && code <= 0xDCFF;
}

/* Includes the bidirectional controls, which reorder a line, and the two code points that XML forbids. */
static bool is_control(unsigned code)
{
    return code < 0x20 || (code >= 0x7F && code < 0xA0) || (code >= 0x2028 && code <= 0x202E) ||
           (code >= 0x2066 && code <= 0x2069) || code == 0xFFFE || code == 0xFFFF;
}

static void escape_as_hex(struct dh_text *text, unsigned code, const char *from, const char *to)
{
    (void)code;
    for (; from < to; from++)
        dh_printf(text, "\\x%02x", (unsigned char)*from);
}

/* Copies `string`, and calls `escape` for control characters, invalid UTF-8 and the characters in
 * `special`. */
static void put_escaped(struct dh_text *text, const char *string, const char *special,
                        void (*escape)(struct dh_text *text, unsigned code, const char *from, const char *to))
{
    const char *run = string;
    while (*string) {
        const char *from = string;
        unsigned code = __crt_decode(&string);
        if (!is_control(code) && !is_stray_byte(code) && (code >= 'a' || !strchr(special, (int)code)))
            continue;
        dh_put_bytes(text, run, (size_t)(from - run));
        escape(text, code, from, string);
        run = string;
    }
    dh_put_bytes(text, run, (size_t)(string - run));
}

void dh_put_escaped(struct dh_text *text, const char *string)
{
    put_escaped(text, string, "", escape_as_hex);
}

static void escape_for_json(struct dh_text *text, unsigned code, const char *from, const char *to)
{
    (void)to;
    if (code == '"' || code == '\\')
        dh_printf(text, "\\%c", *from);
    else
        dh_printf(text, "\\u%04x", is_stray_byte(code) ? 0xFFFD : code);
}

void dh_put_quoted(struct dh_text *text, const char *string)
{
    dh_put(text, "\"");
    put_escaped(text, string, "\"\\", escape_for_json);
    dh_put(text, "\"");
}

static void escape_for_markup(struct dh_text *text, unsigned code, const char *from, const char *to)
{
    if (code == '<' || code == '>' || code == '&')
        dh_put(text, code == '<' ? "&lt;" : code == '>' ? "&gt;" : "&amp;");
    else if (code == '"' || code == '\'')
        dh_printf(text, "&#%u;", code);
    else
        escape_as_hex(text, code, from, to);
}

void dh_put_markup(struct dh_text *text, const char *string)
{
    put_escaped(text, string, "<>&\"'", escape_for_markup);
}

static void escape_for_shell(struct dh_text *text, unsigned code, const char *from, const char *to)
{
    dh_put(text, code == '\'' ? "'\\'" : "'$'");
    if (code != '\'') {
        escape_as_hex(text, code, from, to);
        dh_put(text, "'");
    }
    dh_put(text, "'");
}

void dh_put_shell_word(struct dh_text *text, const char *word)
{
    static const char harmless[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+=./:,@%";
    bool quoted = !*word || word[strspn(word, harmless)];
    dh_put(text, quoted ? "'" : "");
    put_escaped(text, word, "'", escape_for_shell);
    dh_put(text, quoted ? "'" : "");
}

void dh_put_shell_words(struct dh_text *text, char *const *words)
{
    for (; *words; words++) {
        dh_put_shell_word(text, *words);
        dh_put(text, words[1] ? " " : "");
    }
}

void dh_put_count(struct dh_text *text, uint64_t count, const char *noun)
{
    dh_printf(text, "%" PRIu64 " %s%s", count, noun, count == 1 ? "" : "s");
}

void dh_set_color(struct dh_text *text, enum dh_color color)
{
    static const char *const codes[] = {"\033[0m", "\033[1;31m", "\033[32m", "\033[33m", "\033[2m"};
    if (text->color)
        dh_put(text, codes[color]);
}

bool dh_wants_color(int fd)
{
    const char *refusal = getenv("NO_COLOR");
    const char *terminal = getenv("TERM");
    return !(refusal && *refusal) && !(terminal && strcmp(terminal, "dumb") == 0) && isatty(fd);
}

struct encoding {
    size_t width;
    bool big_endian;
};

/* Without a byte-order mark, the zero bytes of the first character show the encoding. That character is ASCII
 * in every kind of file that we read. */
static struct encoding detect_encoding(const uint8_t *bytes, size_t size)
{
    if (size >= 4 && size % 4 == 0 && !bytes[0] && !bytes[1] && bytes[3])
        return (struct encoding){4, true};
    if (size >= 4 && size % 4 == 0 && bytes[0] && !bytes[2] && !bytes[3])
        return (struct encoding){4, false};
    if (size >= 2 && ((bytes[0] == 0xFE && bytes[1] == 0xFF) || (!bytes[0] && bytes[1])))
        return (struct encoding){2, true};
    if (size >= 2 && ((bytes[0] == 0xFF && bytes[1] == 0xFE) || (bytes[0] && !bytes[1])))
        return (struct encoding){2, false};
    return (struct encoding){1, false};
}

static unsigned take_unit(const uint8_t **at, struct encoding encoding)
{
    unsigned unit = 0;
    for (size_t i = 0; i < encoding.width; i++)
        unit = unit << 8 | (*at)[encoding.big_endian ? i : encoding.width - 1 - i];
    *at += encoding.width;
    return unit;
}

static unsigned take_character(const uint8_t **at, struct encoding encoding)
{
    if (encoding.width == 1)
        return __crt_decode((const char **)at);
    unsigned code = take_unit(at, encoding);
    if (encoding.width == 2 && code >> 10 == 0x36)
        code = 0x10000 + ((code & 0x3FF) << 10 | (take_unit(at, encoding) & 0x3FF));
    return code <= 0x10FFFF ? code : 0xFFFD;
}

char *dh_normalize_text(struct dh_arena *arena, const uint8_t *bytes, size_t size, size_t *length)
{
    enum { BYTE_ORDER_MARK = 0xFEFF, NO_BREAK_SPACE = 0xA0, LOOKAHEAD = 8 };
    struct encoding encoding = detect_encoding(bytes, size);
    const uint8_t *at = memcpy(dh_alloc(arena, size + LOOKAHEAD, 1), bytes, size);
    const uint8_t *end = at + size;
    char *text = dh_alloc(arena, 2 * size + LOOKAHEAD, 1);
    unsigned previous = 0;
    for (*length = 0; at < end;) {
        unsigned code = take_character(&at, encoding);
        bool dropped = code == BYTE_ORDER_MARK || (code == '\n' && previous == '\r');
        previous = code;
        if (dropped)
            continue;
        code = code == '\r' ? '\n' : code == '\t' || code == '\f' || code == NO_BREAK_SPACE ? ' ' : code;
        __crt_narrow(text + *length, LOOKAHEAD, (const wchar_t[]){(wchar_t)code, 0});
        *length += code ? strlen(text + *length) : 1;
    }
    return text;
}
