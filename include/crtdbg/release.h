/* <crtdbg.h> without _DEBUG: checks and reports vanish with their arguments unevaluated, and each _dbg
 * function becomes its plain form. debug.h says what they do. Include <crtdbg.h>, not this file. */
#ifndef DBGHEAP_CRTDBG_RELEASE_H
#define DBGHEAP_CRTDBG_RELEASE_H

#include "plain_memory.h"
#include "plain_strings.h"

/* A constant that draws no warning when a statement discards it. */
#ifdef __cplusplus
extern "C++" {
template <typename T> __CRT_CONSTEXPR T __crt_constant(T value)
{
    return value;
}
}
#define __CRT_RESULT(type, value) __crt_constant<type>((type)(value))
#else
#define __CRT_RESULT(type, value) (__extension__({ (type)(value); }))
#endif

#define _CrtSetDbgFlag(flags) __CRT_RESULT(int, 0)
#define _CrtSetBreakAlloc(request) __CRT_RESULT(long, 0)
#define _CrtSetAllocHook(hook) __CRT_RESULT(_CRT_ALLOC_HOOK, 0)
#define _CrtGetAllocHook() __CRT_RESULT(_CRT_ALLOC_HOOK, 0)
#define _CrtSetDumpClient(dump) __CRT_RESULT(_CRT_DUMP_CLIENT, 0)
#define _CrtGetDumpClient() __CRT_RESULT(_CRT_DUMP_CLIENT, 0)
#define _CrtSetDebugFillThreshold(threshold) __CRT_RESULT(size_t, 0)
#define _CrtCheckMemory() __CRT_RESULT(int, 1)
#define _heapchk() __CRT_RESULT(int, _HEAPOK)
#define _CrtDumpMemoryLeaks() __CRT_RESULT(int, 0)
#define _CrtMemCheckpoint(state) ((void)0)
#define _CrtMemDifference(difference, old, now) __CRT_RESULT(int, 0)
#define _CrtMemDumpAllObjectsSince(state) ((void)0)
#define _CrtMemDumpStatistics(state) ((void)0)
#define _CrtDoForAllClientObjects(callback, context) ((void)0)
#define _CrtIsValidPointer(pointer, size, writable) __CRT_RESULT(int, 1)
#define _CrtIsValidHeapPointer(pointer) __CRT_RESULT(int, 1)
#define _CrtIsMemoryBlock(pointer, size, request, file, line) __CRT_RESULT(int, 1)
#define _CrtReportBlockType(pointer) __CRT_RESULT(int, -1)
#define _CrtSetDbgBlockType(data, type) ((void)0)
#define _CrtSetReportMode(type, mode) __CRT_RESULT(int, 0)
#define _CrtSetReportFile(type, file) __CRT_RESULT(_HFILE, 0)
#define _CrtSetReportHook(hook) __CRT_RESULT(_CRT_REPORT_HOOK, 0)
#define _CrtGetReportHook() __CRT_RESULT(_CRT_REPORT_HOOK, 0)
#define _CrtSetReportHook2(mode, hook) __CRT_RESULT(int, 0)
#define _CrtSetReportHookW2(mode, hook) __CRT_RESULT(int, 0)
#define _CrtDbgBreak() ((void)0)

#ifndef _ASSERT_EXPR
#define _ASSERT_EXPR(condition, message) ((void)0)
#endif
#ifndef _ASSERTE
#define _ASSERTE(condition) ((void)0)
#endif
#ifndef _ASSERT
#define _ASSERT(condition) ((void)0)
#endif

#define _RPT0(type, text) ((void)0)
#define _RPTN(type, ...) ((void)0)
#define _RPTF0(type, text) ((void)0)
#define _RPTFN(type, ...) ((void)0)
#define _RPTW0(type, text) ((void)0)
#define _RPTWN(type, ...) ((void)0)
#define _RPTFW0(type, text) ((void)0)
#define _RPTFWN(type, ...) ((void)0)

#define _malloc_dbg(n, type, file, line) malloc(n)
#define _calloc_dbg(count, n, type, file, line) calloc(count, n)
#define _realloc_dbg(p, n, type, file, line) realloc(p, n)
#define _recalloc_dbg(p, count, n, type, file, line) _recalloc(p, count, n)
#define _expand_dbg(p, n, type, file, line) _expand(p, n)
#define _free_dbg(p, type) free(p)
#define _msize_dbg(p, type) _msize(p)
#define _aligned_malloc_dbg(n, align, file, line) _aligned_malloc(n, align)
#define _aligned_realloc_dbg(p, n, align, file, line) _aligned_realloc(p, n, align)
#define _aligned_recalloc_dbg(p, count, n, align, file, line) _aligned_recalloc(p, count, n, align)
#define _aligned_offset_malloc_dbg(n, align, at, file, line) _aligned_offset_malloc(n, align, at)
#define _aligned_offset_realloc_dbg(p, n, align, at, file, line) _aligned_offset_realloc(p, n, align, at)
#define _aligned_offset_recalloc_dbg(p, count, n, align, at, file, line) \
    _aligned_offset_recalloc(p, count, n, align, at)
#define _aligned_free_dbg(p) _aligned_free(p)
#define _aligned_msize_dbg(p, align, at) _aligned_msize(p, align, at)
#define _strdup_dbg(text, type, file, line) _strdup(text)
#define _wcsdup_dbg(text, type, file, line) _wcsdup(text)
#define _getcwd_dbg(buffer, n, type, file, line) _getcwd(buffer, n)
#define _wgetcwd_dbg(buffer, n, type, file, line) _wgetcwd(buffer, n)
#define _fullpath_dbg(buffer, path, n, type, file, line) _fullpath(buffer, path, n)
#define _wfullpath_dbg(buffer, path, n, type, file, line) _wfullpath(buffer, path, n)
#define _tempnam_dbg(directory, prefix, type, file, line) _tempnam(directory, prefix)
#define _wtempnam_dbg(directory, prefix, type, file, line) _wtempnam(directory, prefix)
#define _dupenv_s_dbg(value, count, name, type, file, line) _dupenv_s(value, count, name)
#define _wdupenv_s_dbg(value, count, name, type, file, line) _wdupenv_s(value, count, name)

#if defined __cplusplus && !defined _MFC_OVERRIDES_NEW
extern "C++" {
inline void *operator new(size_t size, int, const char *, int)
{
    return ::operator new(size);
}

inline void *operator new[](size_t size, int, const char *, int)
{
    return ::operator new[](size);
}

inline void operator delete(void *data, int, const char *, int) __CRT_NOEXCEPT
{
    ::operator delete(data);
}

inline void operator delete[](void *data, int, const char *, int) __CRT_NOEXCEPT
{
    ::operator delete[](data);
}
}
#endif

#endif
