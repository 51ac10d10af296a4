/* The part of <crtdbg.h> that needs _DEBUG and libdbgheap. Include <crtdbg.h>, not this file. */
#ifndef DBGHEAP_CRTDBG_DEBUG_H
#define DBGHEAP_CRTDBG_DEBUG_H

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Control ---- */

/* The flags and the number to break on. Both may be assigned, by the program or by a debugger. */
int *__p__crtDbgFlag(void);
long *__p__crtBreakAlloc(void);
#define _crtDbgFlag (*__p__crtDbgFlag())
#define _crtBreakAlloc (*__p__crtBreakAlloc())
/* -1, or more while an assertion is being reported. */
extern long _crtAssertBusy;

/* Sets the flags, unless given _CRTDBG_REPORT_FLAG, and returns the previous ones. */
int _CrtSetDbgFlag(int flags);
/* Breaks just before allocation `request` (-1 for never), and returns the previous number. */
long _CrtSetBreakAlloc(long request);
/* Sets the allocation hook and returns the previous one. A hook may allocate, throw or longjmp. */
_CRT_ALLOC_HOOK _CrtSetAllocHook(_CRT_ALLOC_HOOK hook);
/* The allocation hook; at first one that allows everything. */
_CRT_ALLOC_HOOK _CrtGetAllocHook(void);
/* Sets the function that dumps client blocks, and returns the previous one. */
_CRT_DUMP_CLIENT _CrtSetDumpClient(_CRT_DUMP_CLIENT dump);
/* The function that dumps client blocks, or NULL. */
_CRT_DUMP_CLIENT _CrtGetDumpClient(void);
/* The _s string functions fill no buffer of more bytes than this with 0xFE. Returns the previous limit. */
size_t _CrtSetDebugFillThreshold(size_t threshold);
/* That limit; at first SIZE_MAX. */
size_t _CrtGetDebugFillThreshold(void);

/* ---- Checks and dumps ---- */

/* Reports every damaged guard, header and freed block as a warning. Returns 1 if there is none. */
int _CrtCheckMemory(void);
/* _HEAPOK, or _HEAPBADNODE if a block header is damaged. Reports nothing. */
int _heapchk(void);
/* Dumps all unfreed normal and client blocks. Returns 1 if there are any. */
int _CrtDumpMemoryLeaks(void);
/* Records the counters. It looks once at each block that is new since the last checkpoint. */
void _CrtMemCheckpoint(_CrtMemState *state);
/* Stores `now` minus `old`. Returns 1 if normal or client blocks differ in count or size. */
int _CrtMemDifference(_CrtMemState *difference, const _CrtMemState *old, const _CrtMemState *now);
/* Dumps the unfreed blocks newer than `state`, or all of them for NULL. */
void _CrtMemDumpAllObjectsSince(const _CrtMemState *state);
/* Prints the counters of a checkpoint or a difference. */
void _CrtMemDumpStatistics(const _CrtMemState *state);
/* Calls `callback` for each client block, newest first. It may allocate and free. */
typedef void (*_CrtDoForAllClientObjectsCallback)(void *data, void *context);
void _CrtDoForAllClientObjects(_CrtDoForAllClientObjectsCallback callback, void *context);

/* Whether `pointer` is not NULL; it tests nothing else. */
int _CrtIsValidPointer(const void *pointer, unsigned size, int writable);
/* Whether `pointer` is the start of a block on the list. Safe on any pointer. */
int _CrtIsValidHeapPointer(const void *pointer);
/* Whether `pointer` is a live block of exactly `size` bytes. Fills the outputs that are not NULL. */
int _CrtIsMemoryBlock(const void *pointer, unsigned size, long *request, char **file, int *line);
/* The block's type word, or -1 if `pointer` is no block. */
int _CrtReportBlockType(const void *pointer);
/* Gives a live block another type word. */
void _CrtSetDbgBlockType(void *data, int type);

/* ---- Allocation: each _dbg form is its plain form with a block type and a source location. A name that the
 * program has defined as a macro, as portable code does, is left to it. ---- */

/* Allocates `size` bytes of 0xCD. NULL and ENOMEM on failure. */
void *_malloc_dbg(size_t size, int type, const char *file, int line);
/* Allocates count * size zero bytes. */
void *_calloc_dbg(size_t count, size_t size, int type, const char *file, int line);
/* Resizes a block, which takes a new number and location and keeps its type. Size 0 frees it. */
void *_realloc_dbg(void *data, size_t size, int type, const char *file, int line);
/* Resizes a block to count * size bytes and zeroes what was added. */
void *_recalloc(void *data, size_t count, size_t size);
void *_recalloc_dbg(void *data, size_t count, size_t size, int type, const char *file, int line);
/* Resizes a block without moving it. NULL, with the block intact, if there is no room. */
void *_expand(void *data, size_t size);
void *_expand_dbg(void *data, size_t size, int type, const char *file, int line);
/* Frees a block, and asserts that `type` is its type word or _UNKNOWN_BLOCK. */
void _free_dbg(void *data, int type);
/* The size that was asked for, or (size_t)-1 for what is no block. */
#ifndef _msize
size_t _msize(void *data);
#endif
size_t _msize_dbg(void *data, int type);

/* Allocates at a multiple of `alignment`, a power of two. Only _aligned_free frees the block. */
#ifndef _aligned_malloc
void *_aligned_malloc(size_t size, size_t alignment);
#endif
void *_aligned_malloc_dbg(size_t size, size_t alignment, const char *file, int line);
/* Moves an aligned block to one of a new size. NULL allocates; size 0 frees. */
#ifndef _aligned_realloc
void *_aligned_realloc(void *data, size_t size, size_t alignment);
#endif
void *_aligned_realloc_dbg(void *data, size_t size, size_t alignment, const char *file, int line);
/* The same, and zeroes what was added. */
void *_aligned_recalloc(void *data, size_t count, size_t size, size_t alignment);
void *_aligned_recalloc_dbg(void *data, size_t count, size_t size, size_t alignment, const char *file,
                            int line);
/* As the three above, but what is aligned is the byte at `offset`, which is 0 or less than the size. */
void *_aligned_offset_malloc(size_t size, size_t alignment, size_t offset);
void *_aligned_offset_malloc_dbg(size_t size, size_t alignment, size_t offset, const char *file, int line);
void *_aligned_offset_realloc(void *data, size_t size, size_t alignment, size_t offset);
void *_aligned_offset_realloc_dbg(void *data, size_t size, size_t alignment, size_t offset, const char *file,
                                  int line);
void *_aligned_offset_recalloc(void *data, size_t count, size_t size, size_t alignment, size_t offset);
void *_aligned_offset_recalloc_dbg(void *data, size_t count, size_t size, size_t alignment, size_t offset,
                                   const char *file, int line);
/* Frees an aligned block. Any other is reported and left alone. */
#ifndef _aligned_free
void _aligned_free(void *data);
#endif
void _aligned_free_dbg(void *data);
/* The size that was asked for. */
size_t _aligned_msize(void *data, size_t alignment, size_t offset);
size_t _aligned_msize_dbg(void *data, size_t alignment, size_t offset);

/* A copy of a string, for the caller to free. NULL gives NULL. */
#ifndef _strdup
char *_strdup(const char *text);
#endif
char *_strdup_dbg(const char *text, int type, const char *file, int line);
#ifndef _wcsdup
wchar_t *_wcsdup(const wchar_t *text);
#endif
wchar_t *_wcsdup_dbg(const wchar_t *text, int type, const char *file, int line);
/* The working directory, in `buffer` (ERANGE if too small) or, for NULL, in a new block of at least
 * `capacity` characters. Wide names are converted to and from UTF-8. */
#ifndef _getcwd
char *_getcwd(char *buffer, int capacity);
#endif
char *_getcwd_dbg(char *buffer, int capacity, int type, const char *file, int line);
wchar_t *_wgetcwd(wchar_t *buffer, int capacity);
wchar_t *_wgetcwd_dbg(wchar_t *buffer, int capacity, int type, const char *file, int line);
/* `path`, which need not exist, made absolute and free of "." and "..", in `buffer` or a new block. */
#ifndef _fullpath
char *_fullpath(char *buffer, const char *path, size_t capacity);
#endif
char *_fullpath_dbg(char *buffer, const char *path, size_t capacity, int type, const char *file, int line);
wchar_t *_wfullpath(wchar_t *buffer, const wchar_t *path, size_t capacity);
wchar_t *_wfullpath_dbg(wchar_t *buffer, const wchar_t *path, size_t capacity, int type, const char *file,
                        int line);
/* A new block with the name of a file that does not exist, in $TMPDIR, else `directory`, else /tmp. */
#ifndef _tempnam
char *_tempnam(const char *directory, const char *prefix);
#endif
char *_tempnam_dbg(const char *directory, const char *prefix, int type, const char *file, int line);
wchar_t *_wtempnam(const wchar_t *directory, const wchar_t *prefix);
wchar_t *_wtempnam_dbg(const wchar_t *directory, const wchar_t *prefix, int type, const char *file, int line);
/* Copies an environment variable to a new block; *count includes the terminator. Unset gives NULL and 0. */
errno_t _dupenv_s(char **value, size_t *count, const char *name);
errno_t _dupenv_s_dbg(char **value, size_t *count, const char *name, int type, const char *file, int line);
errno_t _wdupenv_s(wchar_t **value, size_t *count, const wchar_t *name);
errno_t _wdupenv_s_dbg(wchar_t **value, size_t *count, const wchar_t *name, int type, const char *file,
                       int line);

/* ---- Reports ---- */

/* Sets where a report type goes, unless given _CRTDBG_REPORT_MODE. Returns the previous mode, or -1. */
int _CrtSetReportMode(int type, int mode);
/* Sets a report type's file, unless given _CRTDBG_REPORT_FILE. Returns the previous one. */
_HFILE _CrtSetReportFile(int type, _HFILE file);
/* Sets the hook that runs after those of the two lists, and returns the previous one. */
_CRT_REPORT_HOOK _CrtSetReportHook(_CRT_REPORT_HOOK hook);
/* That hook, or NULL. */
_CRT_REPORT_HOOK _CrtGetReportHook(void);
/* Installs or removes a hook; the newest runs first. Returns its reference count, or -1. */
int _CrtSetReportHook2(int mode, _CRT_REPORT_HOOK hook);
int _CrtSetReportHookW2(int mode, _CRT_REPORT_HOOKW hook);
/* Formats and sends a report. Returns 1 if the caller should break, 0 if not, -1 on error.
 * In the wide forms %s is a wide string, as on Windows. */
int _CrtDbgReport(int type, const char *file, int line, const char *module, const char *format, ...);
int _CrtDbgReportW(int type, const wchar_t *file, int line, const wchar_t *module, const wchar_t *format,
                   ...);
int _VCrtDbgReportA(int type, void *caller, const char *file, int line, const char *module,
                    const char *format, va_list arguments);
int _VCrtDbgReportW(int type, void *caller, const wchar_t *file, int line, const wchar_t *module,
                    const wchar_t *format, va_list arguments);

/* A breakpoint instruction, right here. A debugger shows the instruction after it, so that must belong to the
 * caller's line: hence the load. GCC adds a nop for a closing brace, unless the whole body is one macro. */
#define __CRT_BREAKPOINT_BODY \
    { \
        __asm__ __volatile__("int3"); \
    }
/* clang-format off */
static __inline__ __attribute__((__always_inline__, __artificial__)) void __crt_breakpoint(void) __CRT_BREAKPOINT_BODY
#define _CrtDbgBreak() (__crt_breakpoint(), (void)(*(const volatile char *)"" + 0))
/* clang-format on */

#ifdef __cplusplus
}
#endif

#define __CRT_WIDEN(text) L##text
#define __CRT_WIDE(text) __CRT_WIDEN(text)

/* A report with all of _CrtDbgReport's arguments, then a break if it asks for one. */
#define _RPT_BASE(...) (_CrtDbgReport(__VA_ARGS__) == 1 ? _CrtDbgBreak() : (void)0)
#define _RPT_BASE_W(...) (_CrtDbgReportW(__VA_ARGS__) == 1 ? _CrtDbgBreak() : (void)0)

/* Assertions: with a wide message, with the condition as the message, and with none. */
#ifndef _ASSERT_EXPR
#define _ASSERT_EXPR(condition, message) \
    ((condition) ? (void)0 \
                 : _RPT_BASE_W(_CRT_ASSERT, __CRT_WIDE(__FILE__), __LINE__, NULL, L"%ls", (message)))
#endif
#ifndef _ASSERTE
#define _ASSERTE(condition) _ASSERT_EXPR((condition), __CRT_WIDE(#condition))
#endif
#ifndef _ASSERT
#define _ASSERT(condition) _ASSERT_EXPR((condition), (const wchar_t *)NULL)
#endif

/* Reports: 0 takes plain text and N a format; F adds the file and line; W is wide. */
#define _RPT0(type, text) _RPTN(type, "%s", text)
#define _RPTN(type, ...) _RPT_BASE(type, NULL, 0, NULL, __VA_ARGS__)
#define _RPTF0(type, text) _RPTFN(type, "%s", text)
#define _RPTFN(type, ...) _RPT_BASE(type, __FILE__, __LINE__, NULL, __VA_ARGS__)
#define _RPTW0(type, text) _RPTWN(type, L"%ls", text)
#define _RPTWN(type, ...) _RPT_BASE_W(type, NULL, 0, NULL, __VA_ARGS__)
#define _RPTFW0(type, text) _RPTFWN(type, L"%ls", text)
#define _RPTFWN(type, ...) _RPT_BASE_W(type, __CRT_WIDE(__FILE__), __LINE__, NULL, __VA_ARGS__)

#if defined __cplusplus && !defined _MFC_OVERRIDES_NEW
extern "C++" {
/* new(_CLIENT_BLOCK, __FILE__, __LINE__) T. Plain delete frees a block of any type. */
void *operator new(size_t size, int type, const char *file, int line);
void *operator new[](size_t size, int type, const char *file, int line);
/* What the compiler calls when the constructor in such an expression throws. */
void operator delete(void *data, int type, const char *file, int line) __CRT_NOEXCEPT;
void operator delete[](void *data, int type, const char *file, int line) __CRT_NOEXCEPT;
}
#endif

#endif
