/* Microsoft's debug heap interface, for Linux. Define _DEBUG and link with -ldbgheap to turn it on;
 * without _DEBUG it compiles away and nothing needs linking.
 *
 * DBGHEAP_SECURE_CRT adds strcpy_s and related functions. DBGHEAP_NO_MSVC_NAMES leaves out _MAX_PATH, and
 * Microsoft's additions to the standard headers.
 *
 * Every function is thread-safe. A bad argument gives an assertion report, sets errno to EINVAL, changes
 * nothing and returns the error value. A `file` argument is stored, not copied. */
#ifndef _INC_CRTDBG
#define _INC_CRTDBG

/* Its macros are variadic in C89 and C++98 too, whatever warnings the program asks for. */
#if __INCLUDE_LEVEL__
#pragma GCC system_header
#endif

/* Programs say `#define new DEBUG_NEW` before this header too. */
#pragma push_macro("new")
#ifdef new
#undef new
#endif

/* Everything that declares a name which _CRTDBG_MAP_ALLOC redefines has to be seen first. */
#include <errno.h>
#include <malloc.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>
#ifdef __cplusplus
extern "C++" {
#include <cstdlib>
#include <new>
}
#if __cplusplus >= 201103L
#define __CRT_NOEXCEPT noexcept
#define __CRT_CONSTEXPR constexpr
#else
#define __CRT_NOEXCEPT throw()
#define __CRT_CONSTEXPR inline
#endif
#endif

#ifdef DBGHEAP_NO_MSVC_NAMES
#include <unistd.h> /* programs for the first release may rely on it */
#elif !defined _MAX_PATH
/* Linux's limit, so that a buffer of this size holds any path. */
#define _MAX_PATH 4096
#endif

#ifdef DBGHEAP_SECURE_CRT
#include "crtdbg/secure.h"
#endif

#ifndef __cdecl
#define __cdecl
#endif

/* Block types. The low half of a type word is the type; client and CRT blocks may have a subtype above it. */
#define _FREE_BLOCK 0
#define _NORMAL_BLOCK 1
#define _CRT_BLOCK 2
#define _IGNORE_BLOCK 3
#define _CLIENT_BLOCK 4
#define _MAX_BLOCKS 5
#define _UNKNOWN_BLOCK (-1)
#define _BLOCK_TYPE(word) ((word)&0xFFFF)
#define _BLOCK_SUBTYPE(word) ((word) >> 16 & 0xFFFF)

/* Bits of _crtDbgFlag. The high half is a period: check the heap on every Nth heap call. */
#define _CRTDBG_ALLOC_MEM_DF 0x01      /* off: new blocks are _IGNORE_BLOCK */
#define _CRTDBG_DELAY_FREE_MEM_DF 0x02 /* freed blocks stay on the list for good */
#define _CRTDBG_CHECK_ALWAYS_DF 0x04   /* check the heap on every heap call */
#define _CRTDBG_RESERVED_DF 0x08
#define _CRTDBG_CHECK_CRT_DF 0x10  /* _CRT_BLOCK counts in dumps and differences */
#define _CRTDBG_LEAK_CHECK_DF 0x20 /* dump leaks at exit */
#define _CRTDBG_CHECK_EVERY_16_DF 0x00100000
#define _CRTDBG_CHECK_EVERY_128_DF 0x00800000
#define _CRTDBG_CHECK_EVERY_1024_DF 0x04000000
#define _CRTDBG_CHECK_DEFAULT_DF 0
#define _CRTDBG_REPORT_FLAG (-1)

/* Report types, and where each may go. */
#define _CRT_WARN 0
#define _CRT_ERROR 1
#define _CRT_ASSERT 2
#define _CRT_ERRCNT 3
#define _CRTDBG_MODE_FILE 0x1  /* the file set by _CrtSetReportFile */
#define _CRTDBG_MODE_DEBUG 0x2 /* stderr, with stacks */
#define _CRTDBG_MODE_WNDW 0x4  /* stderr, then stop in the debugger, or abort without one */
#define _CRTDBG_REPORT_MODE (-1)

/* A report file: one of these constants, or _get_osfhandle(descriptor). */
typedef void *_HFILE;
#define _CRTDBG_INVALID_HFILE ((_HFILE)(intptr_t)-1)
#define _CRTDBG_HFILE_ERROR ((_HFILE)(intptr_t)-2)
#define _CRTDBG_FILE_STDOUT ((_HFILE)(intptr_t)-4)
#define _CRTDBG_FILE_STDERR ((_HFILE)(intptr_t)-5)
#define _CRTDBG_REPORT_FILE ((_HFILE)(intptr_t)-6)

#define _HOOK_ALLOC 1
#define _HOOK_REALLOC 2
#define _HOOK_FREE 3
#define _CRT_RPTHOOK_INSTALL 0
#define _CRT_RPTHOOK_REMOVE 1

#define _HEAP_MAXREQ 0xFFFFFFFFFFFFFFE0
#define _HEAPEMPTY (-1)
#define _HEAPOK (-2)
#define _HEAPBADBEGIN (-3)
#define _HEAPBADNODE (-4)
#define _HEAPEND (-5)
#define _HEAPBADPTR (-6)
#define _FREEENTRY 0
#define _USEDENTRY 1

#ifdef __cplusplus
extern "C" {
#endif

#ifndef _ERRNO_T_DEFINED
#define _ERRNO_T_DEFINED
typedef int errno_t;
#endif

/* Sees a report first. A non-zero return means handled, and the report then returns *result. */
typedef int (*_CRT_REPORT_HOOK)(int type, char *message, int *result);
typedef int (*_CRT_REPORT_HOOKW)(int type, wchar_t *message, int *result);
/* Called before each allocation, reallocation and free. Returning 0 refuses the operation. */
typedef int (*_CRT_ALLOC_HOOK)(int operation, void *data, size_t size, int type, long request,
                               const unsigned char *file, int line);
/* Describes a client block in a dump, in place of the line of bytes. */
typedef void (*_CRT_DUMP_CLIENT)(void *data, size_t size);

struct _CrtMemBlockHeader;

/* The heap's counters at one moment. */
typedef struct _CrtMemState {
    struct _CrtMemBlockHeader *pBlockHeader; /* the newest block */
    size_t lCounts[_MAX_BLOCKS];
    size_t lSizes[_MAX_BLOCKS];
    size_t lHighWaterCount; /* the most bytes ever in use */
    size_t lTotalCount;     /* the bytes in use */
    long lLatestRequest;    /* dbgheap's addition: the latest allocation number */
} _CrtMemState;

/* The handle of a file descriptor, to be cast to _HFILE. */
static __inline__ intptr_t _get_osfhandle(int descriptor)
{
    return descriptor < 0 ? -1 : descriptor;
}

#ifdef __cplusplus
}
#endif

#ifndef _STATIC_ASSERT
#if defined __cplusplus && __cplusplus >= 201103L
#define _STATIC_ASSERT(condition) static_assert((condition), #condition)
#elif defined __cplusplus || (defined __STRICT_ANSI__ && __STDC_VERSION__ + 0 < 201112L)
#define _STATIC_ASSERT(condition) \
    extern char __crt_static_assert[(condition) ? 1 : -1] __attribute__((__unused__))
#else
#define _STATIC_ASSERT(condition) __extension__ _Static_assert((condition), #condition)
#endif
#endif

#ifdef _DEBUG
#include "crtdbg/debug.h"
#else
#include "crtdbg/release.h"
#endif

/* _malloca takes heap memory here, so _freea is always due. */
#define _malloca(size) _malloca_dbg(size, _NORMAL_BLOCK, __FILE__, __LINE__)
#define _freea(data) _freea_dbg(data, _NORMAL_BLOCK)
#define _malloca_dbg(size, type, file, line) _malloc_dbg(size, type, file, line)
#define _freea_dbg(data, type) _free_dbg(data, type)

#ifndef _ASSERT_BASE
#define _ASSERT_BASE _ASSERT_EXPR
#endif

/* The numbered report macros only differ in name. */
#define _RPT1 _RPTN
#define _RPT2 _RPTN
#define _RPT3 _RPTN
#define _RPT4 _RPTN
#define _RPT5 _RPTN
#define _RPTF1 _RPTFN
#define _RPTF2 _RPTFN
#define _RPTF3 _RPTFN
#define _RPTF4 _RPTFN
#define _RPTF5 _RPTFN
#define _RPTW1 _RPTWN
#define _RPTW2 _RPTWN
#define _RPTW3 _RPTWN
#define _RPTW4 _RPTWN
#define _RPTW5 _RPTWN
#define _RPTFW1 _RPTFWN
#define _RPTFW2 _RPTFWN
#define _RPTFW3 _RPTFWN
#define _RPTFW4 _RPTFWN
#define _RPTFW5 _RPTFWN

/* Asserts, and then ends the process if the condition is still false, in release builds too. */
#define _ASSERT_AND_INVOKE_WATSON(condition) (_ASSERTE(condition), (condition) ? (void)0 : abort())

#if defined _DEBUG && defined _CRTDBG_MAP_ALLOC
#include "crtdbg/map_alloc.h"
#endif

#pragma pop_macro("new")

#endif
