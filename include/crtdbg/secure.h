/* Microsoft's secure functions, for a program that defines DBGHEAP_SECURE_CRT. They need no library without
 * _DEBUG. Include <crtdbg.h>, not this file.
 *
 * Sizes count characters. An invalid argument, or a buffer that is too small, gives an assertion report in a
 * debug build, and then calls the invalid-parameter handler. With no handler, the program aborts. */
#ifndef DBGHEAP_CRTDBG_SECURE_H
#define DBGHEAP_CRTDBG_SECURE_H

#if __INCLUDE_LEVEL__
#pragma GCC system_header
#endif

#ifdef __cplusplus
extern "C++" {
#endif

#include <stddef.h>

#ifndef _ERRNO_T_DEFINED
#define _ERRNO_T_DEFINED
typedef int errno_t;
#endif
typedef size_t rsize_t;

/* As a count: copy what fits. A string function then returns STRUNCATE, and a printing one -1. */
#define _TRUNCATE ((size_t)-1)
#define STRUNCATE 80

#include "secure_checks.h"

#ifndef _countof
#ifdef __cplusplus
template <typename T, size_t N> char (&__crt_count(T (&array)[N]))[N];
#define _countof(array) sizeof(__crt_count(array))
#else
#define _countof(array) (sizeof(array) / sizeof((array)[0]))
#endif
#endif

/* Each setter returns the previous handler. A thread's own handler takes precedence. */
#define __CRT_HANDLER_FUNCTIONS(set, get, of_thread) \
    static __inline__ _invalid_parameter_handler set(_invalid_parameter_handler handler) \
    { \
        return __atomic_exchange_n(__crt_handler(of_thread), handler, __ATOMIC_ACQ_REL); \
    } \
    static __inline__ _invalid_parameter_handler get(void) \
    { \
        return __atomic_load_n(__crt_handler(of_thread), __ATOMIC_ACQUIRE); \
    }

/* Defines name(buffer, size, ...), and in C++ also name(array, ...). The two lists start with a comma. */
#define __CRT_LIST(...) __VA_ARGS__
#define __CRT_SIZED(type, name, Char, parameters, arguments, result) \
    static __inline__ type name(Char *buffer, size_t size __CRT_LIST parameters) \
    { \
        return result; \
    } \
    __CRT_FOR_ARRAYS(type name(Char(&buffer)[size] __CRT_LIST parameters) { \
        return name(buffer, size __CRT_LIST arguments); \
    })
#ifdef __cplusplus
#define __CRT_FOR_ARRAYS(...) template <size_t size> static inline __VA_ARGS__
#else
#define __CRT_FOR_ARRAYS(...)
#endif

/* The body of a function that takes `format` and "...". */
#define __CRT_WITH_ARGUMENTS(call) \
    { \
        va_list arguments; \
        int result; \
        va_start(arguments, format); \
        result = call; \
        va_end(arguments); \
        return result; \
    }

/* clang-format off */
#define __CRT_STRING_FUNCTIONS(Char, how, whole, counted) \
    __CRT_SIZED(errno_t, whole, Char, (, const Char *text), (, text), \
                __crt_copy_string(#whole, how, sizeof(Char), buffer, size, text, size)) \
    __CRT_SIZED(errno_t, counted, Char, (, const Char *text, size_t count), (, text, count), \
                __crt_copy_string(#counted, how | __CRT_HAS_COUNT, sizeof(Char), buffer, size, text, count))

#define __CRT_MEMORY_FUNCTION(Item, unit, clears, name) \
    static __inline__ errno_t name(Item *buffer, size_t size, const Item *data, size_t count) \
    { \
        return __crt_copy_memory(#name, clears, unit, buffer, size, data, count); \
    }

#define __CRT_PRINT_FUNCTIONS(Char, name, with_list) \
    __CRT_SIZED(int, with_list, Char, (, const Char *format, va_list arguments), (, format, arguments), \
                __crt_print_to_buffer(#name, sizeof(Char), buffer, size, size, format, arguments)) \
    static __inline__ int name(Char *buffer, size_t size, const Char *format, ...) \
        __CRT_WITH_ARGUMENTS(with_list(buffer, size, format, arguments)) \
    __CRT_FOR_ARRAYS(int name(Char (&buffer)[size], const Char *format, ...) \
        __CRT_WITH_ARGUMENTS(with_list(buffer, size, format, arguments)))

#define __CRT_COUNTED_PRINT_FUNCTIONS(Char, name, with_list) \
    __CRT_SIZED(int, with_list, Char, (, size_t count, const Char *format, va_list arguments), (, count, format, arguments), \
                format && !buffer && !size && !count \
                    ? 0 : __crt_print_to_buffer(#name, sizeof(Char), buffer, size, count, format, arguments)) \
    static __inline__ int name(Char *buffer, size_t size, size_t count, const Char *format, ...) \
        __CRT_WITH_ARGUMENTS(with_list(buffer, size, count, format, arguments)) \
    __CRT_FOR_ARRAYS(int name(Char (&buffer)[size], size_t count, const Char *format, ...) \
        __CRT_WITH_ARGUMENTS(with_list(buffer, size, count, format, arguments)))

#define __CRT_STREAM_FUNCTIONS(Char, to_stdout, to_stream) \
    static __inline__ int to_stdout(const Char *format, ...) \
        __CRT_WITH_ARGUMENTS(__crt_print_to_stream(#to_stdout, sizeof(Char), stdout, format, arguments)) \
    static __inline__ int to_stream(FILE *stream, const Char *format, ...) \
        __CRT_WITH_ARGUMENTS(__crt_print_to_stream(#to_stream, sizeof(Char), stream, format, arguments))

#define __CRT_TIME_FUNCTION(Char, name, format) \
    __CRT_SIZED(errno_t, name, Char, (), (), __crt_write_time(#name, sizeof(Char), buffer, size, format))

__CRT_HANDLER_FUNCTIONS(_set_invalid_parameter_handler, _get_invalid_parameter_handler, 0)
__CRT_HANDLER_FUNCTIONS(_set_thread_local_invalid_parameter_handler, _get_thread_local_invalid_parameter_handler, 1)
__CRT_STRING_FUNCTIONS(char, __CRT_COPIES, strcpy_s, strncpy_s)
__CRT_STRING_FUNCTIONS(char, __CRT_APPENDS, strcat_s, strncat_s)
__CRT_STRING_FUNCTIONS(wchar_t, __CRT_COPIES, wcscpy_s, wcsncpy_s)
__CRT_STRING_FUNCTIONS(wchar_t, __CRT_APPENDS, wcscat_s, wcsncat_s)
__CRT_MEMORY_FUNCTION(void, 1, 1, memcpy_s)
__CRT_MEMORY_FUNCTION(void, 1, 0, memmove_s)
__CRT_MEMORY_FUNCTION(wchar_t, sizeof(wchar_t), 1, wmemcpy_s)
__CRT_MEMORY_FUNCTION(wchar_t, sizeof(wchar_t), 0, wmemmove_s)
__CRT_PRINT_FUNCTIONS(char, sprintf_s, vsprintf_s)
__CRT_PRINT_FUNCTIONS(wchar_t, swprintf_s, vswprintf_s)
__CRT_COUNTED_PRINT_FUNCTIONS(char, _snprintf_s, _vsnprintf_s)
__CRT_COUNTED_PRINT_FUNCTIONS(wchar_t, _snwprintf_s, _vsnwprintf_s)
__CRT_SIZED(int, vsnprintf_s, char, (, size_t count, const char *format, va_list arguments), (, count, format, arguments),
            _vsnprintf_s(buffer, size, count, format, arguments))
__CRT_STREAM_FUNCTIONS(char, printf_s, fprintf_s)
__CRT_STREAM_FUNCTIONS(wchar_t, wprintf_s, fwprintf_s)
__CRT_TIME_FUNCTION(char, _strtime_s, "%H:%M:%S")
__CRT_TIME_FUNCTION(char, _strdate_s, "%m/%d/%y")
__CRT_TIME_FUNCTION(wchar_t, _wstrtime_s, "%H:%M:%S")
__CRT_TIME_FUNCTION(wchar_t, _wstrdate_s, "%m/%d/%y")

static __inline__ errno_t fopen_s(FILE **stream, const char *path, const char *mode)
{
    return __crt_open("fopen_s", stream, path, mode);
}
/* clang-format on */

/* The path is converted to UTF-8. */
static __inline__ errno_t _wfopen_s(FILE **stream, const wchar_t *path, const wchar_t *mode)
{
    char narrow_path[__CRT_PATH_MAX];
    char narrow_mode[64];
    if (stream && path && mode && !__crt_narrow(narrow_path, sizeof narrow_path, path)) {
        *stream = NULL;
        return errno;
    }
    return __crt_open("_wfopen_s", stream, stream && path && mode ? narrow_path : NULL,
                      mode ? __crt_narrow(narrow_mode, sizeof narrow_mode, mode) : NULL);
}

#ifdef __cplusplus
}
#endif

#endif
