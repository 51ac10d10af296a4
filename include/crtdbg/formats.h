/* Microsoft's printf formats, for libdbgheap and for secure.h. A character has `unit` bytes. */
#ifndef DBGHEAP_CRTDBG_FORMATS_H
#define DBGHEAP_CRTDBG_FORMATS_H

#include <stddef.h>
#include <wchar.h>

static __inline__ wchar_t __crt_get(const void *text, size_t unit, size_t index)
{
    return unit == 1 ? (wchar_t)((const unsigned char *)text)[index] : ((const wchar_t *)text)[index];
}

static __inline__ void __crt_set(void *text, size_t unit, size_t index, wchar_t character)
{
    if (unit == 1)
        ((char *)text)[index] = (char)character;
    else
        ((wchar_t *)text)[index] = character;
}

static __inline__ size_t __crt_length(const void *text, size_t unit, size_t limit)
{
    size_t length = 0;
    while (length < limit && __crt_get(text, unit, length))
        length++;
    return length;
}

/* Returns glibc's spelling of the size or conversion at format[*at], and moves past Microsoft's. In a wide
 * format, %s and %c are wide too. */
static __inline__ const char *__crt_respell(const void *format, size_t unit, size_t *at)
{
    /* Microsoft's, then glibc's in a narrow and in a wide format. */
    static const char spellings[][3][4] = {
        {"I64", "ll", "ll"}, {"I32", "", ""},    {"I", "z", "z"},  {"ws", "ls", "ls"},
        {"wc", "lc", "lc"},  {"wS", "ls", "ls"}, {"hs", "s", "s"}, {"hS", "s", "s"},
        {"hc", "c", "c"},    {"hC", "c", "c"},   {"s", "s", "ls"}, {"c", "c", "lc"},
        {"S", "ls", "s"},    {"C", "lc", "c"},   {"%", "%", "%"},  {"", "", ""}};
    size_t row = 0;
    size_t same = 0;
    while (spellings[row][0][same]) {
        int matches = spellings[row][0][same] == __crt_get(format, unit, *at + same);
        row += !matches;
        same = matches ? same + 1 : 0;
    }
    *at += same;
    return spellings[row][unit == 1 ? 1 : 2];
}

/* The characters that the translation of a format of `length` may take. */
#define __CRT_TRANSLATED_SIZE(length) ((length)*3 / 2 + 2)

static __inline__ void __crt_translate_format(void *out, const void *format, size_t unit)
{
    size_t from = 0;
    size_t to = 0;
    int is_in_conversion = 0;
    wchar_t next;
    while ((next = __crt_get(format, unit, from))) {
        if (!is_in_conversion || wcschr(L"0123456789.*$#+- '", next)) {
            is_in_conversion |= next == L'%';
            __crt_set(out, unit, to++, next);
            from++;
        } else {
            const char *spelling = __crt_respell(format, unit, &from);
            while (*spelling)
                __crt_set(out, unit, to++, *spelling++);
            is_in_conversion = 0;
        }
    }
    __crt_set(out, unit, to, 0);
}

/* Whether each conversion of a translated format is complete and known, and is not %n. */
static __inline__ int __crt_is_valid_format(const void *format, size_t unit)
{
    size_t at = 0;
    wchar_t next;
    while ((next = __crt_get(format, unit, at++))) {
        if (next != L'%')
            continue;
        do
            next = __crt_get(format, unit, at++);
        while (next && wcschr(L"0123456789.*$#+- 'hlLjzt", next));
        if (!next || !wcschr(L"%aAcCdeEfFgGiopsSuxX", next))
            return 0;
    }
    return 1;
}

#endif
