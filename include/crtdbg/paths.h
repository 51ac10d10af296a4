/* Path and UTF-8 helpers that the debug and the release form of the string functions share.
 * None allocates. Include <crtdbg.h>, not this file. */
#ifndef DBGHEAP_CRTDBG_PATHS_H
#define DBGHEAP_CRTDBG_PATHS_H

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#define __CRT_PATH_MAX 4096

/* Under names of our own, since <unistd.h> would take `pause`, `sync` and many more from the program. */
#ifdef __cplusplus
extern "C" {
#endif
char *__crt_getcwd(char *buffer, size_t size) __asm__("getcwd");
int __crt_access(const char *path, int mode) __asm__("access");
int __crt_getpid(void) __asm__("getpid");
#ifdef __cplusplus
}
#endif
#define __CRT_EXISTS 0
#define __CRT_WRITABLE 2

/* Decodes one character and advances. A byte that is not UTF-8 becomes U+DC80..U+DCFF, which
 * __crt_narrow turns back, so that every file name survives the round trip. */
static __inline__ unsigned __crt_decode(const char **text)
{
    static const unsigned least[] = {0, 0x80, 0x800, 0x10000};
    const unsigned char *at = (const unsigned char *)*text;
    unsigned extra = (unsigned)(at[0] >= 0xC0) + (unsigned)(at[0] >= 0xE0) + (unsigned)(at[0] >= 0xF0);
    unsigned code = at[0] & (0x3FU >> extra);
    unsigned i;
    for (i = 1; i <= extra && (at[i] & 0xC0) == 0x80; i++)
        code = code << 6 | (at[i] & 0x3FU);
    if (!extra || i <= extra || at[0] > 0xF4 || code < least[extra] || code > 0x10FFFF ||
        code >> 11 == 0x1B) {
        ++*text;
        return at[0] < 0x80 ? at[0] : 0xDC00U + at[0];
    }
    *text += extra + 1;
    return code;
}

/* Converts into `out`, which has room for strlen(text) + 1 characters, or only counts if it is NULL.
 * Returns the count with the terminator. */
static __inline__ size_t __crt_widen(wchar_t *out, const char *text)
{
    size_t count = 0;
    unsigned code;
    do {
        code = __crt_decode(&text);
        if (out)
            out[count] = (wchar_t)code;
        count++;
    } while (code);
    return count;
}

/* Converts into `out` and returns it. NULL gives "". Returns NULL if it does not fit or is no Unicode. */
static __inline__ char *__crt_narrow(char *out, size_t capacity, const wchar_t *text)
{
    size_t used = 0;
    for (; text && *text; text++) {
        unsigned code = (unsigned)*text;
        unsigned extra = (unsigned)(code >= 0x80) + (unsigned)(code >= 0x800) + (unsigned)(code >= 0x10000);
        if (code >= 0xDC80 && code <= 0xDCFF)
            extra = 0;
        if (code > 0x10FFFF || used + extra + 2 > capacity) {
            errno = code > 0x10FFFF ? EILSEQ : ERANGE;
            return NULL;
        }
        out[used++] = (char)(extra ? 0xFF80U >> extra | code >> 6 * extra : code);
        while (extra--)
            out[used++] = (char)(0x80 | (code >> 6 * extra & 0x3F));
    }
    out[used] = '\0';
    return out;
}

/* Writes the absolute form of `path` to out[__CRT_PATH_MAX] and returns it, or NULL with errno set. */
static __inline__ char *__crt_absolute(char *out, const char *path)
{
    size_t used = 0;
    if (!path || *path != '/') {
        if (!__crt_getcwd(out, __CRT_PATH_MAX))
            return NULL;
        used = out[1] ? strlen(out) : 0;
    }
    while (path && *path) {
        size_t length = strcspn(path, "/");
        if (length == 2 && path[0] == '.' && path[1] == '.') {
            while (used && out[--used] != '/')
                continue;
        } else if (length > 1 || (length && path[0] != '.')) {
            if (used + length + 2 > __CRT_PATH_MAX) {
                errno = ENAMETOOLONG;
                return NULL;
            }
            out[used++] = '/';
            memcpy(out + used, path, length);
            used += length;
        }
        path += length;
        path += strspn(path, "/");
    }
    if (!used)
        out[used++] = '/';
    out[used] = '\0';
    return out;
}

/* Writes the name of a file that does not exist to out[__CRT_PATH_MAX] and returns it, or NULL. */
static __inline__ char *__crt_temporary(char *out, const char *directory, const char *prefix)
{
    static unsigned serial;
    const char *preferred = getenv("TMPDIR");
    if (preferred && __crt_access(preferred, __CRT_WRITABLE) == 0)
        directory = preferred;
    else if (!directory || __crt_access(directory, __CRT_WRITABLE) != 0)
        directory = "/tmp";
    do {
        if (__builtin_snprintf(out, __CRT_PATH_MAX, "%s/%s%ld_%u", directory, prefix ? prefix : "",
                               (long)__crt_getpid(),
                               __atomic_add_fetch(&serial, 1, __ATOMIC_RELAXED)) >= __CRT_PATH_MAX) {
            errno = ENAMETOOLONG;
            return NULL;
        }
    } while (__crt_access(out, __CRT_EXISTS) == 0);
    return out;
}

/* The environment variable with a wide name, or NULL. */
static __inline__ const char *__crt_wide_variable(const wchar_t *name)
{
    char narrow[__CRT_PATH_MAX];
    return __crt_narrow(narrow, sizeof narrow, name) ? getenv(narrow) : NULL;
}

/* The wide-argument forms of __crt_absolute and __crt_temporary. */
static __inline__ char *__crt_wide_absolute(char *out, const wchar_t *path)
{
    char narrow[__CRT_PATH_MAX];
    return __crt_narrow(narrow, sizeof narrow, path) ? __crt_absolute(out, narrow) : NULL;
}

static __inline__ char *__crt_wide_temporary(char *out, const wchar_t *directory, const wchar_t *prefix)
{
    char where[__CRT_PATH_MAX];
    char start[256];
    if (!__crt_narrow(where, sizeof where, directory) || !__crt_narrow(start, sizeof start, prefix))
        return NULL;
    return __crt_temporary(out, where, start);
}

/* Hands `text` to the caller as characters of `width` bytes: in `buffer`, if that is not NULL and its
 * `capacity` is enough, else in at least `capacity` characters from `allocate`. NULL text gives NULL. */
static __inline__ void *__crt_deliver(const char *text, size_t width, void *buffer, size_t capacity,
                                      void *(*allocate)(size_t size, void *context), void *context)
{
    size_t count;
    if (!text)
        return NULL;
    count = width == 1 ? strlen(text) + 1 : __crt_widen(NULL, text);
    if (buffer && count > capacity) {
        errno = ERANGE;
        return NULL;
    }
    if (!buffer)
        buffer = allocate((count > capacity ? count : capacity) * width, context);
    if (buffer && width == 1)
        memcpy(buffer, text, count);
    else if (buffer)
        __crt_widen((wchar_t *)buffer, text);
    return buffer;
}

#endif
