/* The string and path functions that allocate. Stacks leave our frames out, so a plain form just calls its
 * _dbg form. */
#include "runtime/api/entry.h"
#include "runtime/calls/malloc_slow.h"

#include <crtdbg/paths.h>

#define NO_LOCATION _NORMAL_BLOCK, NULL, 0

struct caller {
    struct dh_alloc_args args;
    struct dh_call call;
};
#define CALLER (&(struct caller){{.block_type = type, .file = file, .line = line}, DH_CALL("an allocation")})

static void *allocate(size_t size, void *context)
{
    struct caller *caller = context;
    caller->args.size = size;
    return dh_malloc_slow(&caller->args, caller->call);
}

char *_strdup_dbg(const char *text, int type, const char *file, int line)
{
    return __crt_deliver(text, 1, NULL, 0, allocate, CALLER);
}

wchar_t *_wcsdup_dbg(const wchar_t *text, int type, const char *file, int line)
{
    wchar_t *copy = text ? allocate((wcslen(text) + 1) * sizeof *text, CALLER) : NULL;
    return copy ? wmemcpy(copy, text, wcslen(text) + 1) : NULL;
}

static void *working_directory(size_t width, void *buffer, int capacity, struct caller *caller)
{
    char path[__CRT_PATH_MAX];
    if (!dh_crt_require(capacity > 0 || (!capacity && !buffer), "capacity > 0", caller->call))
        return NULL;
    return __crt_deliver(__crt_absolute(path, NULL), width, buffer, (size_t)capacity, allocate, caller);
}

char *_getcwd_dbg(char *buffer, int capacity, int type, const char *file, int line)
{
    return working_directory(1, buffer, capacity, CALLER);
}

wchar_t *_wgetcwd_dbg(wchar_t *buffer, int capacity, int type, const char *file, int line)
{
    return working_directory(sizeof *buffer, buffer, capacity, CALLER);
}

char *_fullpath_dbg(char *buffer, const char *path, size_t capacity, int type, const char *file, int line)
{
    char full[__CRT_PATH_MAX];
    return __crt_deliver(__crt_absolute(full, path), 1, buffer, buffer ? capacity : 0, allocate, CALLER);
}

wchar_t *_wfullpath_dbg(wchar_t *buffer, const wchar_t *path, size_t capacity, int type, const char *file,
                        int line)
{
    char full[__CRT_PATH_MAX];
    return __crt_deliver(__crt_wide_absolute(full, path), sizeof *buffer, buffer, buffer ? capacity : 0,
                         allocate, CALLER);
}

char *_tempnam_dbg(const char *directory, const char *prefix, int type, const char *file, int line)
{
    char path[__CRT_PATH_MAX];
    return __crt_deliver(__crt_temporary(path, directory, prefix), 1, NULL, 0, allocate, CALLER);
}

wchar_t *_wtempnam_dbg(const wchar_t *directory, const wchar_t *prefix, int type, const char *file, int line)
{
    char path[__CRT_PATH_MAX];
    return __crt_deliver(__crt_wide_temporary(path, directory, prefix), sizeof *prefix, NULL, 0, allocate,
                         CALLER);
}

errno_t _dupenv_s_dbg(char **value, size_t *count, const char *name, int type, const char *file, int line)
{
    if (!DH_REQUIRE(value != NULL) || !DH_REQUIRE(name != NULL))
        return EINVAL;
    const char *text = getenv(name);
    *value = __crt_deliver(text, 1, NULL, 0, allocate, CALLER);
    if (count)
        *count = *value ? strlen(*value) + 1 : 0;
    return text && !*value ? ENOMEM : 0;
}

errno_t _wdupenv_s_dbg(wchar_t **value, size_t *count, const wchar_t *name, int type, const char *file,
                       int line)
{
    if (!DH_REQUIRE(value != NULL) || !DH_REQUIRE(name != NULL))
        return EINVAL;
    const char *text = __crt_wide_variable(name);
    *value = __crt_deliver(text, sizeof **value, NULL, 0, allocate, CALLER);
    if (count)
        *count = *value ? wcslen(*value) + 1 : 0;
    return text && !*value ? ENOMEM : 0;
}

char *_strdup(const char *text)
{
    return _strdup_dbg(text, NO_LOCATION);
}

wchar_t *_wcsdup(const wchar_t *text)
{
    return _wcsdup_dbg(text, NO_LOCATION);
}

char *_getcwd(char *buffer, int capacity)
{
    return _getcwd_dbg(buffer, capacity, NO_LOCATION);
}

wchar_t *_wgetcwd(wchar_t *buffer, int capacity)
{
    return _wgetcwd_dbg(buffer, capacity, NO_LOCATION);
}

char *_fullpath(char *buffer, const char *path, size_t capacity)
{
    return _fullpath_dbg(buffer, path, capacity, NO_LOCATION);
}

wchar_t *_wfullpath(wchar_t *buffer, const wchar_t *path, size_t capacity)
{
    return _wfullpath_dbg(buffer, path, capacity, NO_LOCATION);
}

char *_tempnam(const char *directory, const char *prefix)
{
    return _tempnam_dbg(directory, prefix, NO_LOCATION);
}

wchar_t *_wtempnam(const wchar_t *directory, const wchar_t *prefix)
{
    return _wtempnam_dbg(directory, prefix, NO_LOCATION);
}

errno_t _dupenv_s(char **value, size_t *count, const char *name)
{
    return _dupenv_s_dbg(value, count, name, NO_LOCATION);
}

errno_t _wdupenv_s(wchar_t **value, size_t *count, const wchar_t *name)
{
    return _wdupenv_s_dbg(value, count, name, NO_LOCATION);
}
