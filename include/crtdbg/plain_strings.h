/* Microsoft's allocating string and path functions, for builds without _DEBUG.
 * debug.h says what they do. Include <crtdbg.h>, not this file. */
#ifndef DBGHEAP_CRTDBG_PLAIN_STRINGS_H
#define DBGHEAP_CRTDBG_PLAIN_STRINGS_H

#include "paths.h"
#include "plain_memory.h"

static __inline__ void *__crt_plain_allocate(size_t size, void *unused)
{
    (void)unused;
    return malloc(size);
}

static __inline__ char *__crt_give(const char *text, char *buffer, size_t capacity)
{
    return (char *)__crt_deliver(text, 1, buffer, capacity, __crt_plain_allocate, NULL);
}

static __inline__ wchar_t *__crt_give_wide(const char *text, wchar_t *buffer, size_t capacity)
{
    return (wchar_t *)__crt_deliver(text, sizeof(wchar_t), buffer, capacity, __crt_plain_allocate, NULL);
}

/* Ported code often has `#define _strdup strdup` and its like already. */
#ifndef _strdup
static __inline__ char *_strdup(const char *text)
{
    return __crt_give(text, NULL, 0);
}
#endif

#ifndef _wcsdup
static __inline__ wchar_t *_wcsdup(const wchar_t *text)
{
    wchar_t *copy = text ? (wchar_t *)malloc((wcslen(text) + 1) * sizeof *text) : NULL;
    return copy ? wmemcpy(copy, text, wcslen(text) + 1) : NULL;
}
#endif

#ifndef _getcwd
static __inline__ char *_getcwd(char *buffer, int capacity)
{
    char path[__CRT_PATH_MAX];
    if (capacity < 0 || (buffer && !capacity))
        return (char *)__crt_refuse(EINVAL);
    return __crt_give(__crt_absolute(path, NULL), buffer, (size_t)capacity);
}
#endif

static __inline__ wchar_t *_wgetcwd(wchar_t *buffer, int capacity)
{
    char path[__CRT_PATH_MAX];
    if (capacity < 0 || (buffer && !capacity))
        return (wchar_t *)__crt_refuse(EINVAL);
    return __crt_give_wide(__crt_absolute(path, NULL), buffer, (size_t)capacity);
}

static __inline__ char *_fullpath(char *buffer, const char *path, size_t capacity)
{
    char full[__CRT_PATH_MAX];
    return __crt_give(__crt_absolute(full, path), buffer, buffer ? capacity : 0);
}

static __inline__ wchar_t *_wfullpath(wchar_t *buffer, const wchar_t *path, size_t capacity)
{
    char full[__CRT_PATH_MAX];
    return __crt_give_wide(__crt_wide_absolute(full, path), buffer, buffer ? capacity : 0);
}

static __inline__ char *_tempnam(const char *directory, const char *prefix)
{
    char path[__CRT_PATH_MAX];
    return __crt_give(__crt_temporary(path, directory, prefix), NULL, 0);
}

static __inline__ wchar_t *_wtempnam(const wchar_t *directory, const wchar_t *prefix)
{
    char path[__CRT_PATH_MAX];
    return __crt_give_wide(__crt_wide_temporary(path, directory, prefix), NULL, 0);
}

static __inline__ errno_t _dupenv_s(char **value, size_t *count, const char *name)
{
    const char *text = name ? getenv(name) : NULL;
    if (!value || !name)
        return errno = EINVAL;
    *value = __crt_give(text, NULL, 0);
    if (count)
        *count = *value ? strlen(*value) + 1 : 0;
    return text && !*value ? ENOMEM : 0;
}

static __inline__ errno_t _wdupenv_s(wchar_t **value, size_t *count, const wchar_t *name)
{
    const char *text = name ? __crt_wide_variable(name) : NULL;
    if (!value || !name)
        return errno = EINVAL;
    *value = __crt_give_wide(text, NULL, 0);
    if (count)
        *count = *value ? wcslen(*value) + 1 : 0;
    return text && !*value ? ENOMEM : 0;
}

#endif
