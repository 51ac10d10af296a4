#include "base/encoding.h"

#include <crtdbg/paths.h>

struct encoding {
    size_t width;
    bool big_endian;
};

/* Without a byte-order mark, the zero bytes of the first character show the encoding. That character is ASCII
 * in every kind of file that we read. */
static struct encoding detect(const uint8_t *bytes, size_t size)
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
    struct encoding encoding = detect(bytes, size);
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
