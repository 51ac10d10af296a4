/* _CRTDBG_MAP_ALLOC: the plain functions record the file and line of their call.
 * Include <crtdbg.h>, not this file. */
#ifndef DBGHEAP_CRTDBG_MAP_ALLOC_H
#define DBGHEAP_CRTDBG_MAP_ALLOC_H

#ifdef __cplusplus
/* std::malloc(n) expands to std::_malloc_dbg(n, ...). */
extern "C++" {
namespace std
{
using ::_calloc_dbg;
using ::_free_dbg;
using ::_malloc_dbg;
using ::_realloc_dbg;
} /* namespace std */
}
#endif

#define __CRT_HERE _NORMAL_BLOCK, __FILE__, __LINE__

/* Variadic, so that a comma between template arguments does not split an argument. */
#define malloc(...) _malloc_dbg(__VA_ARGS__, __CRT_HERE)
#define calloc(...) _calloc_dbg(__VA_ARGS__, __CRT_HERE)
#define realloc(...) _realloc_dbg(__VA_ARGS__, __CRT_HERE)
#define _recalloc(...) _recalloc_dbg(__VA_ARGS__, __CRT_HERE)
#define _expand(...) _expand_dbg(__VA_ARGS__, __CRT_HERE)
#define free(...) _free_dbg(__VA_ARGS__, _NORMAL_BLOCK)
#ifndef _msize
#define _msize(...) _msize_dbg(__VA_ARGS__, _NORMAL_BLOCK)
#endif

#ifndef _aligned_malloc
#define _aligned_malloc(...) _aligned_malloc_dbg(__VA_ARGS__, __FILE__, __LINE__)
#endif
#ifndef _aligned_realloc
#define _aligned_realloc(...) _aligned_realloc_dbg(__VA_ARGS__, __FILE__, __LINE__)
#endif
#define _aligned_recalloc(...) _aligned_recalloc_dbg(__VA_ARGS__, __FILE__, __LINE__)
#define _aligned_offset_malloc(...) _aligned_offset_malloc_dbg(__VA_ARGS__, __FILE__, __LINE__)
#define _aligned_offset_realloc(...) _aligned_offset_realloc_dbg(__VA_ARGS__, __FILE__, __LINE__)
#define _aligned_offset_recalloc(...) _aligned_offset_recalloc_dbg(__VA_ARGS__, __FILE__, __LINE__)
#ifndef _aligned_free
#define _aligned_free(...) _aligned_free_dbg(__VA_ARGS__)
#endif
#define _aligned_msize(...) _aligned_msize_dbg(__VA_ARGS__)

#ifndef _strdup
#define _strdup(...) _strdup_dbg(__VA_ARGS__, __CRT_HERE)
#endif
#ifndef _wcsdup
#define _wcsdup(...) _wcsdup_dbg(__VA_ARGS__, __CRT_HERE)
#endif
#ifndef _getcwd
#define _getcwd(...) _getcwd_dbg(__VA_ARGS__, __CRT_HERE)
#endif
#define _wgetcwd(...) _wgetcwd_dbg(__VA_ARGS__, __CRT_HERE)
#ifndef _fullpath
#define _fullpath(...) _fullpath_dbg(__VA_ARGS__, __CRT_HERE)
#endif
#define _wfullpath(...) _wfullpath_dbg(__VA_ARGS__, __CRT_HERE)
#ifndef _tempnam
#define _tempnam(...) _tempnam_dbg(__VA_ARGS__, __CRT_HERE)
#endif
#define _wtempnam(...) _wtempnam_dbg(__VA_ARGS__, __CRT_HERE)
#define _dupenv_s(...) _dupenv_s_dbg(__VA_ARGS__, __CRT_HERE)
#define _wdupenv_s(...) _wdupenv_s_dbg(__VA_ARGS__, __CRT_HERE)

#undef strdup
#define strdup(...) _strdup_dbg(__VA_ARGS__, __CRT_HERE)
#define wcsdup(...) _wcsdup_dbg(__VA_ARGS__, __CRT_HERE)
#define tempnam(...) _tempnam_dbg(__VA_ARGS__, __CRT_HERE)
#ifdef _UNISTD_H /* or the macro would spoil the declaration there */
#define getcwd(buffer, capacity) _getcwd_dbg(buffer, (int)(capacity), __CRT_HERE)
#endif

#endif
