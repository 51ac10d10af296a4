/* The work behind secure.h, once for both widths: a character has `unit` bytes, and sizes count characters.
 * `name` is the public function's. */
#ifndef DBGHEAP_CRTDBG_SECURE_CHECKS_H
#define DBGHEAP_CRTDBG_SECURE_CHECKS_H

#include "formats.h"
#include "invalid_parameter.h"
#include "paths.h"

#include <stdarg.h>
#include <time.h>

#ifdef __cplusplus
extern "C" {
#endif
#ifdef _DEBUG
size_t _CrtGetDebugFillThreshold(void);
#endif
/* Strict language modes hide these. */
struct tm *__crt_localtime_r(const time_t *when, struct tm *fields) __asm__("localtime_r");
int __crt_vfwprintf(FILE *stream, const wchar_t *format, va_list arguments) __asm__("vfwprintf");
int __crt_vswprintf(wchar_t *buffer, size_t size, const wchar_t *format,
                    va_list arguments) __asm__("vswprintf");
#ifdef __cplusplus
}
#endif

/* Returns only if the program has a handler, and that returns. */
static __inline__ errno_t __crt_invalid(errno_t error, const char *condition, const char *name, int line)
{
#ifdef _DEBUG
    if (!__crt_report_invalid_parameter(condition, name, __FILE__, line))
        abort();
#else
    _invalid_parameter_handler handler = *__crt_handler(1) ? *__crt_handler(1) : *__crt_handler(0);
    (void)condition, (void)name, (void)line;
    if (!handler)
        abort();
    handler(NULL, NULL, NULL, 0, 0);
#endif
    return errno = error;
}
#define __CRT_INVALID(error, condition) __crt_invalid(error, condition, name, __LINE__)

/* Ends the string at `length`. A debug build fills the rest, which shows up a size that is too large. */
static __inline__ void __crt_terminate(void *buffer, size_t size, size_t unit, size_t length)
{
    __crt_set(buffer, unit, length, 0);
#ifdef _DEBUG
    /* Programs pass the last two sizes to mean "unknown". */
    if (size <= _CrtGetDebugFillThreshold() / unit && size != (size_t)-1 && size != __INT_MAX__)
        memset((char *)buffer + (length + 1) * unit, 0xFE, (size - length - 1) * unit);
#else
    (void)size;
#endif
}

enum { __CRT_COPIES = 0, __CRT_APPENDS = 1, __CRT_HAS_COUNT = 2 };

static __inline__ errno_t __crt_copy_string(const char *name, int how, size_t unit, void *buffer, size_t size,
                                            const void *text, size_t count)
{
    size_t start;
    size_t length;
    if (!buffer || !size)
        return __CRT_INVALID(buffer && !(how & __CRT_HAS_COUNT) ? ERANGE : EINVAL,
                             "buffer != NULL && size > 0");
    start = how & __CRT_APPENDS ? __crt_length(buffer, unit, size) : 0;
    if (start == size)
        return __CRT_INVALID(EINVAL, "String is not null terminated");
    if (!text && how != (__CRT_APPENDS | __CRT_HAS_COUNT))
        __crt_terminate(buffer, size, unit, 0);
    if (!text)
        return __CRT_INVALID(EINVAL, "source != NULL");
    length = __crt_length(text, unit, count < size - start ? count : size - start);
    if (length == size - start && !(how & __CRT_HAS_COUNT && count == _TRUNCATE)) {
        __crt_terminate(buffer, size, unit, 0);
        return __CRT_INVALID(ERANGE, "Buffer is too small");
    }
    count = length - (length == size - start);
    memmove((char *)buffer + start * unit, text, count * unit);
    __crt_terminate(buffer, size, unit, start + count);
    return count < length ? STRUNCATE : 0;
}

static __inline__ errno_t __crt_copy_memory(const char *name, int clears, size_t unit, void *buffer,
                                            size_t size, const void *data, size_t count)
{
    if (!count)
        return 0;
    if (!buffer)
        return __CRT_INVALID(EINVAL, "buffer != NULL");
    if (data && count <= size) {
        memmove(buffer, data, count * unit);
        return 0;
    }
    if (clears)
        memset(buffer, 0, size * unit);
    return data ? __CRT_INVALID(ERANGE, "size >= count") : __CRT_INVALID(EINVAL, "source != NULL");
}

/* Prints to `stream`, or if that is NULL as vsnprintf does. Returns -1 for an error, and otherwise the
 * length, or INT_MAX if wide text does not fit. */
static __inline__ int __crt_print(const char *name, size_t unit, FILE *stream, void *buffer, size_t size,
                                  const void *format, va_list arguments)
{
    int saved = errno;
    int length;
    void *translated;
    if (!format)
        return __CRT_INVALID(EINVAL, "format != NULL"), -1;
    translated = __builtin_alloca(__CRT_TRANSLATED_SIZE(__crt_length(format, unit, (size_t)-1)) * unit);
    __crt_translate_format(translated, format, unit);
    if (!__crt_is_valid_format(translated, unit))
        return __CRT_INVALID(EINVAL, "Incorrect format specifier"), -1;
    if (unit == 1)
        return stream ? vfprintf(stream, (char *)translated, arguments)
                      : __builtin_vsnprintf((char *)buffer, size, (char *)translated, arguments);
    if (stream)
        return __crt_vfwprintf(stream, (wchar_t *)translated, arguments);
    errno = 0;
    length = __crt_vswprintf((wchar_t *)buffer, size, (wchar_t *)translated, arguments);
    if (length < 0 && errno == EILSEQ)
        return -1;
    errno = saved;
    return length < 0 ? __INT_MAX__ : length;
}

static __inline__ int __crt_print_to_stream(const char *name, size_t unit, FILE *stream, const void *format,
                                            va_list arguments)
{
    return stream ? __crt_print(name, unit, stream, NULL, 0, format, arguments)
                  : (__CRT_INVALID(EINVAL, "stream != NULL"), -1);
}

/* The text may be cut to `count` characters if that is less than `size`, or is _TRUNCATE. */
static __inline__ int __crt_print_to_buffer(const char *name, size_t unit, void *buffer, size_t size,
                                            size_t count, const void *format, va_list arguments)
{
    size_t room = count < size ? count + 1 : size;
    int length;
    if (!buffer || !size)
        return __CRT_INVALID(EINVAL, "buffer != NULL && size > 0"), -1;
    length = __crt_print(name, unit, NULL, buffer, room, format, arguments);
    if (length >= 0 && (size_t)length < room) {
        __crt_terminate(buffer, size, unit, (size_t)length);
        return length;
    }
    if (length >= 0 && (count < size || count == _TRUNCATE)) {
        __crt_terminate(buffer, size, unit, room - 1);
        return -1;
    }
    if (format)
        __crt_terminate(buffer, size, unit, 0);
    return length < 0 ? -1 : (__CRT_INVALID(ERANGE, "Buffer is too small"), -1);
}

static __inline__ errno_t __crt_write_time(const char *name, size_t unit, void *buffer, size_t size,
                                           const char *format)
{
    char text[sizeof "12/31/99"];
    time_t now = time(NULL);
    struct tm fields;
    size_t at;
    if (!buffer || !size)
        return __CRT_INVALID(EINVAL, "buffer != NULL && size > 0");
    if (size < sizeof text) {
        __crt_terminate(buffer, size, unit, 0);
        return __CRT_INVALID(ERANGE, "size >= 9"), EINVAL;
    }
    strftime(text, sizeof text, format, __crt_localtime_r(&now, &fields));
    for (at = 0; text[at]; at++)
        __crt_set(buffer, unit, at, text[at]);
    __crt_terminate(buffer, size, unit, at);
    return 0;
}

/* Of Microsoft's own mode letters, N and D have an effect here, and the hints are dropped. */
static __inline__ errno_t __crt_open(const char *name, FILE **stream, const char *path, const char *mode)
{
    char ours[64];
    size_t letters = mode ? strcspn(mode, ",") : 0;
    const char *encoding = mode ? strstr(mode, "ccs=") : NULL;
    if (!stream || !path || !mode)
        return __CRT_INVALID(EINVAL, "stream != NULL && path != NULL && mode != NULL");
    *stream = NULL;
    if (strspn(mode, "rwa") != 1 || 1 + strspn(mode + 1, "+bxetcnNSRTD ") != letters)
        return __CRT_INVALID(EINVAL, "Invalid file open mode");
    __builtin_snprintf(ours, sizeof ours, "%c%s%s%s%s%s", *mode, memchr(mode, '+', letters) ? "+" : "",
                       memchr(mode, 'x', letters) ? "x" : "", strcspn(mode, "Ne") < letters ? "e" : "",
                       encoding ? "," : "",
                       !encoding                         ? ""
                       : strcmp(encoding, "ccs=UNICODE") ? encoding
                                                         : "ccs=UTF-16LE");
    *stream = fopen(path, ours);
    if (!*stream)
        return errno;
    if (memchr(mode, 'D', letters))
        remove(path);
    return 0;
}

#endif
