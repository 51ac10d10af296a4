/* On Windows the standard headers declare these. C would call an undeclared one all the same, and cut the
 * pointer that it returns down to an int. C++ refuses to compile that, and so needs no help. */
#if defined _DEBUG && !defined __cplusplus && !defined __ASSEMBLER__ && !defined DBGHEAP_NO_MSVC_NAMES && \
    !defined DBGHEAP_CRTDBG_NAMES_H
#define DBGHEAP_CRTDBG_NAMES_H
#if __INCLUDE_LEVEL__
#pragma GCC system_header
#endif

#define __need_size_t
#include <stddef.h>

#ifndef _aligned_malloc
void *_aligned_malloc(size_t, size_t);
#endif
#ifndef _aligned_realloc
void *_aligned_realloc(void *, size_t, size_t);
#endif
#ifndef _aligned_recalloc
void *_aligned_recalloc(void *, size_t, size_t, size_t);
#endif
#ifndef _aligned_offset_malloc
void *_aligned_offset_malloc(size_t, size_t, size_t);
#endif
#ifndef _aligned_offset_realloc
void *_aligned_offset_realloc(void *, size_t, size_t, size_t);
#endif
#ifndef _aligned_offset_recalloc
void *_aligned_offset_recalloc(void *, size_t, size_t, size_t, size_t);
#endif
#ifndef _aligned_free
void _aligned_free(void *);
#endif
#ifndef _aligned_msize
size_t _aligned_msize(void *, size_t, size_t);
#endif
#ifndef _expand
void *_expand(void *, size_t);
#endif
#ifndef _recalloc
void *_recalloc(void *, size_t, size_t);
#endif
#ifndef _msize
size_t _msize(void *);
#endif
#ifndef _strdup
char *_strdup(const char *);
#endif
#ifndef _wcsdup
__WCHAR_TYPE__ *_wcsdup(const __WCHAR_TYPE__ *);
#endif
#ifndef _getcwd
char *_getcwd(char *, int);
#endif
#ifndef _wgetcwd
__WCHAR_TYPE__ *_wgetcwd(__WCHAR_TYPE__ *, int);
#endif
#ifndef _fullpath
char *_fullpath(char *, const char *, size_t);
#endif
#ifndef _wfullpath
__WCHAR_TYPE__ *_wfullpath(__WCHAR_TYPE__ *, const __WCHAR_TYPE__ *, size_t);
#endif
#ifndef _tempnam
char *_tempnam(const char *, const char *);
#endif
#ifndef _wtempnam
__WCHAR_TYPE__ *_wtempnam(const __WCHAR_TYPE__ *, const __WCHAR_TYPE__ *);
#endif

#endif
