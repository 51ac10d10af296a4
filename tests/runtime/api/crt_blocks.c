/* Allocating, resizing and freeing, as Microsoft's debug heap specifies them. Every case must pass. */
#include "crt.h"

#include <setjmp.h>

_STATIC_ASSERT(_FREE_BLOCK == 0 && _NORMAL_BLOCK == 1 && _CRT_BLOCK == 2 && _IGNORE_BLOCK == 3 &&
               _CLIENT_BLOCK == 4);
_STATIC_ASSERT(_MAX_BLOCKS == 5 && _UNKNOWN_BLOCK == -1 && _BLOCK_TYPE(0x1A0004) == 4 &&
               _BLOCK_SUBTYPE(0x1A0004) == 0x1A);
_STATIC_ASSERT(_CRTDBG_ALLOC_MEM_DF == 1 && _CRTDBG_DELAY_FREE_MEM_DF == 2 && _CRTDBG_CHECK_ALWAYS_DF == 4);
_STATIC_ASSERT(_CRTDBG_RESERVED_DF == 8 && _CRTDBG_CHECK_CRT_DF == 16 && _CRTDBG_LEAK_CHECK_DF == 32);
_STATIC_ASSERT(_CRTDBG_CHECK_EVERY_16_DF == 16 << 16 && _CRTDBG_CHECK_EVERY_128_DF == 128 << 16 &&
               _CRTDBG_CHECK_EVERY_1024_DF == 1024 << 16);
_STATIC_ASSERT(_HOOK_ALLOC == 1 && _HOOK_REALLOC == 2 && _HOOK_FREE == 3 && _HEAPOK == -2 &&
               _HEAPBADNODE == -4);

#define BAD_TYPE "E:Error: memory allocation: bad memory block type.\n"

static volatile size_t huge = _HEAP_MAXREQ - 10;

CASE(allocation_has_header_fill_and_guards)
{
    char *first = _malloc_dbg(10, CLIENT(7), HERE);
    char *second = malloc(0);
    _CrtMemBlockHeader *header = pHdr(first);
    CHECK(header->lRequest == 1 && header->nDataSize == 10 && header->nBlockUse == CLIENT(7));
    CHECK(strcmp(header->szFileName, "demo.c") == 0 && header->nLine == 12 &&
          pbData(header) == (void *)first);
    CHECK(is_all(first - 4, 4, 0xFD) && is_all(first, 10, 0xCD) && is_all(first + 10, 16, 0xFD));
    CHECK(second && !pHdr(second)->szFileName && pHdr(second)->nBlockUse == _NORMAL_BLOCK &&
          _lRequestCurr == 3);
    CHECK(_pFirstBlock == pHdr(second) && _pFirstBlock->pBlockHeaderNext == header && _pLastBlock == header);
    CHECK(header->pBlockHeaderPrev == _pFirstBlock && is_all(_calloc_dbg(3, 5, _NORMAL_BLOCK, HERE), 15, 0));
}

CASE(failure_uses_no_number)
{
    listen_to_reports();
    OUT_OF_MEMORY(_malloc_dbg(huge, _NORMAL_BLOCK, HERE));
    OUT_OF_MEMORY(_calloc_dbg(huge, 2, _NORMAL_BLOCK, HERE));
    OUT_OF_MEMORY(_recalloc(NULL, huge, 2));
    OUT_OF_MEMORY(_aligned_malloc(huge, 64));
    OUT_OF_MEMORY(_aligned_recalloc(NULL, huge, 2, 64));
    char *block = malloc(1);
    OUT_OF_MEMORY(realloc(block, huge));
    OUT_OF_MEMORY(_expand(block, huge));
    CHECK(number_of(block) == 1 && _lRequestCurr == 2 && _msize(block) == 1);
    HEARD_NOTHING();
}

CASE(bad_type_is_reported_and_carried_on_with)
{
    listen_to_reports();
    static const int bad[] = {_FREE_BLOCK, 5, _NORMAL_BLOCK | 1 << 16, _IGNORE_BLOCK | 1 << 16};
    for (int i = 0; i < 4; i++) {
        free(_malloc_dbg(1, bad[i], HERE));
        HEARD(BAD_TYPE "|");
    }
    CHECK(_realloc_dbg(malloc(1), 2, _IGNORE_BLOCK, HERE));
    HEARD(BAD_TYPE "\nMemory allocated at demo.c(12).\n|");
}

CASE(ignored_blocks_are_listed_but_no_leaks)
{
    listen_to_reports();
    _CrtMemState before = checkpoint(), difference;
    _CrtSetDbgFlag(0);
    char *ignored = _malloc_dbg(5, _CLIENT_BLOCK, HERE);
    char *of_library = _malloc_dbg(1, _CRT_BLOCK, HERE);
    _CrtSetDbgFlag(_CRTDBG_ALLOC_MEM_DF | _CRTDBG_DELAY_FREE_MEM_DF);
    char *asked = _malloc_dbg(6, _IGNORE_BLOCK, HERE);
    ignored = realloc(ignored, 7);
    _CrtMemState after = checkpoint();
    CHECK(_CrtReportBlockType(ignored) == _IGNORE_BLOCK && _CrtReportBlockType(of_library) == _CRT_BLOCK);
    CHECK(after.lCounts[_IGNORE_BLOCK] == 2 && after.lSizes[_IGNORE_BLOCK] == 13 &&
          after.lHighWaterCount == 1);
    CHECK(!_CrtMemDifference(&difference, &before, &after) && !_CrtDumpMemoryLeaks() &&
          number_of(ignored) == 4);
    free(asked);
    _free_dbg(ignored, _CLIENT_BLOCK);
    CHECK(!checkpoint().lCounts[_IGNORE_BLOCK] && !checkpoint().lCounts[_FREE_BLOCK]);
    HEARD_NOTHING();
}

CASE(reallocation_takes_number_location_and_head)
{
    for (size_t size = 10; size < 1000000; size *= 100) {
        char *block = memset(_malloc_dbg(size, CLIENT(3), "old.c", 1), 'x', size);
        long newer = number_of(malloc(1));
        block = _realloc_dbg(block, size + 2, _NORMAL_BLOCK, HERE);
        CHECK(_pFirstBlock == pHdr(block) && number_of(block) == newer + 1 && pHdr(block)->nLine == 12);
        CHECK(_CrtReportBlockType(block) == CLIENT(3) && is_all(block, size, 'x') &&
              is_all(block + size, 2, 0xCD));
        block = _recalloc(block, 1, size + 5);
        CHECK(!pHdr(block)->szFileName && is_all(block + size, 2, 0xCD) && is_all(block + size + 2, 3, 0));
        CHECK(!_realloc_dbg(block, 0, CLIENT(3), HERE) && !checkpoint().lCounts[_CLIENT_BLOCK]);
    }
    _CrtSetDbgFlag(_CRTDBG_ALLOC_MEM_DF | _CRTDBG_DELAY_FREE_MEM_DF);
    CHECK(realloc(realloc(NULL, 1), 500) && !checkpoint().lCounts[_FREE_BLOCK] && _CrtCheckMemory());
}

CASE(expand_never_moves)
{
    listen_to_reports();
    char *block = memset(malloc(100), 'x', 100);
    CHECK(_expand_dbg(block, 40, _NORMAL_BLOCK, HERE) == block && _msize(block) == 40 &&
          number_of(block) == 2);
    CHECK(is_all(block + 40, 16, 0xFD) && _expand(block, 90) == block && is_all(block + 40, 50, 0xCD));
    CHECK(!_expand(block, 100000) && _msize_dbg(block, _CLIENT_BLOCK) == 90 && is_all(block, 40, 'x'));
    CHECK(_expand(block, 0) == block && _msize(block) == 0 && _CrtCheckMemory());
    HEARD_NOTHING();
    REFUSED(!_expand(NULL, 1));
    REFUSED(_msize(NULL) == (size_t)-1);
    REFUSED(_msize(block + 1) == (size_t)-1);
    REFUSED(!realloc(block + 1, 5));
}

CASE(free_checks_the_type_and_goes_on)
{
    listen_to_reports();
    _free_dbg(NULL, 77);
    _free_dbg(_malloc_dbg(1, CLIENT(2), HERE), CLIENT(2));
    _free_dbg(_malloc_dbg(1, CLIENT(2), HERE), _UNKNOWN_BLOCK);
    free(_malloc_dbg(1, _CRT_BLOCK, HERE));
    HEARD_NOTHING();
    free(_malloc_dbg(1, _CLIENT_BLOCK, HERE));
    HEARD_START("A:Assertion failed: mismatched free");
    _free_dbg(_malloc_dbg(1, CLIENT(2), HERE), CLIENT(3));
    HEARD_START("A:Assertion failed: mismatched free");
    CHECK(!_pFirstBlock && !_pLastBlock);
}

CASE(wild_and_double_frees_are_refused)
{
    listen_to_reports();
    for (int delays = 0; delays < 2; delays++) {
        _CrtSetDbgFlag(_CRTDBG_ALLOC_MEM_DF | delays * _CRTDBG_DELAY_FREE_MEM_DF);
        char *block = malloc(8);
        free(block + 1);
        HEARD_START("A:Assertion failed: invalid free");
        free(block);
        free(block);
        HEARD_START("A:Assertion failed: double free");
    }
    CHECK(_CrtCheckMemory());
}

CASE(delayed_blocks_stay_for_good)
{
    _CrtSetDbgFlag(_CRTDBG_ALLOC_MEM_DF | _CRTDBG_DELAY_FREE_MEM_DF);
    char *block = malloc(20 << 20);
    free(block);
    _CrtSetDbgFlag(_CRTDBG_ALLOC_MEM_DF);
    for (int i = 0; i < 100; i++)
        free(malloc(1 << 20));
    CHECK(_pFirstBlock == pHdr(block) && _pFirstBlock->nBlockUse == _FREE_BLOCK &&
          is_all(block, 20 << 20, 0xDD));
    CHECK(checkpoint().lSizes[_FREE_BLOCK] == 20 << 20 && !checkpoint().lTotalCount &&
          !_CrtDumpMemoryLeaks());
    CHECK(_CrtReportBlockType(block) == _FREE_BLOCK && _CrtIsValidHeapPointer(block));
    CHECK(!_CrtIsMemoryBlock(block, 20 << 20, NULL, NULL, NULL) && _CrtCheckMemory());
    listen_to_reports();
    block[19 << 20] = 0;
    CHECK(!_CrtCheckMemory());
}

CASE(questions_are_safe_on_any_pointer)
{
    char *block = _malloc_dbg(8, CLIENT(5), HERE), *file = "";
    long request = 9;
    int line = 9;
    void *others[] = {NULL, block + 1, &line, (void *)0x1234560, (void *)~(size_t)0};
    for (int i = 0; i < 5; i++) {
        CHECK(!_CrtIsValidHeapPointer(others[i]) && _CrtReportBlockType(others[i]) == -1);
        CHECK(!_CrtIsMemoryBlock(others[i], 8, &request, &file, &line) && !request && !file && !line);
        CHECK(_CrtIsValidPointer(others[i], 1, 1) == (i != 0));
    }
    CHECK(_CrtIsValidHeapPointer(block) && !_CrtIsMemoryBlock(block, 7, NULL, NULL, NULL));
    CHECK(_CrtIsMemoryBlock(block, 8, &request, &file, &line) && request == 1 && !strcmp(file, "demo.c") &&
          line == 12);
    _CrtSetDbgBlockType(block, _NORMAL_BLOCK);
    CHECK(_CrtReportBlockType(block) == _NORMAL_BLOCK && checkpoint().lCounts[_NORMAL_BLOCK] == 1 &&
          _CrtCheckMemory());
}

CASE(settings_return_what_they_were)
{
    listen_to_reports();
    CHECK(_crtDbgFlag == 1 && _crtBreakAlloc == -1 && _crtAssertBusy == -1 && !_CrtGetDumpClient());
    CHECK(_CrtSetDbgFlag(0x10031) == 1 && _CrtSetDbgFlag(_CRTDBG_REPORT_FLAG) == 0x10031);
    REFUSED(_CrtSetDbgFlag(_CRTDBG_RESERVED_DF) == 0x10031 && _crtDbgFlag == 0x10031);
    _crtDbgFlag = 1;
    CHECK(_CrtSetBreakAlloc(500) == -1 && _crtBreakAlloc == 500 && _CrtSetBreakAlloc(-1) == 500);
    CHECK(_CrtSetDebugFillThreshold(0) == SIZE_MAX && !_CrtGetDebugFillThreshold() &&
          is_all(malloc(4), 4, 0xCD));
    _CRT_ALLOC_HOOK first = _CrtGetAllocHook();
    CHECK(first && first(_HOOK_ALLOC, NULL, 1, 1, 1, NULL, 0) && _CrtSetAllocHook(NULL) == first &&
          malloc(1));
}

static int hook_result = 1;
static jmp_buf escape;

static int log_operation(int operation, void *data, size_t size, int type, long request,
                         const unsigned char *file, int line)
{
    char entry[100];
    int unused;
    snprintf(entry, sizeof entry, "%d %ld %zu %d %ld %s %d", operation, data ? number_of(data) : 0, size,
             type, request, file ? (const char *)file : "-", line);
    hear(_CRT_WARN, entry, &unused);
    if (hook_result == 2)
        free(malloc(1));
    if (hook_result == 3)
        longjmp(escape, 1);
    return hook_result;
}

CASE(allocation_hook_sees_each_operation)
{
    _CrtSetAllocHook(log_operation);
    _free_dbg(_realloc_dbg(_calloc_dbg(2, 3, _CLIENT_BLOCK, HERE), 9, _NORMAL_BLOCK, HERE), _UNKNOWN_BLOCK);
    HEARD("W:1 0 6 4 1 demo.c 12|W:2 1 9 1 2 demo.c 12|W:3 2 0 4 0 - 0|");
    free(NULL);
    CHECK(!calloc(huge, 2) && !realloc(realloc(NULL, 4), 0));
    HEARD("W:1 0 4 1 3 - 0|W:3 3 0 1 0 - 0|");
    _aligned_free(_aligned_realloc(_aligned_malloc(4, 64), 8, 64));
    HEARD("W:1 0 4 1 4 - 0|W:1 0 8 1 5 - 0|W:3 4 0 1 0 - 0|W:3 5 0 1 0 - 0|");
    _CrtSetDbgFlag(0);
    CHECK(_msize(_malloc_dbg(1, _CLIENT_BLOCK, HERE)) == 1);
    HEARD("W:1 0 1 4 6 demo.c 12|");
}

CASE(allocation_hook_may_refuse)
{
    char *block = malloc(1);
    listen_to_reports();
    _CrtSetAllocHook(log_operation);
    hook_result = 0;
    OUT_OF_MEMORY(_malloc_dbg(2, _NORMAL_BLOCK, HERE));
    HEARD("W:1 0 2 1 2 demo.c 12|W:Client hook allocation failure at file demo.c line 12.\n|");
    OUT_OF_MEMORY(malloc(2));
    HEARD("W:1 0 2 1 2 - 0|W:Client hook allocation failure.\n|");
    errno = 0;
    CHECK(!realloc(block, 2) && !errno);
    HEARD("W:2 1 2 1 2 - 0|W:Client hook re-allocation failure.\n|");
    free(block);
    HEARD("W:3 1 0 1 0 - 0|W:Client hook free failure.\n|");
    CHECK(_msize(block) == 1);
}

CASE(allocation_hook_may_allocate_and_jump)
{
    _CrtSetAllocHook(log_operation);
    hook_result = 2;
    CHECK(malloc(7));
    HEARD("W:1 0 7 1 1 - 0|");
    hook_result = 3;
    CHECK(setjmp(escape) || !malloc(8));
    hook_result = 1;
    CHECK(malloc(9));
    HEARD("W:1 0 8 1 3 - 0|W:1 0 9 1 3 - 0|");
}

CASE(aligned_blocks_show_the_users_address_and_size)
{
    listen_to_reports();
    for (size_t alignment = 1; alignment <= 1 << 16; alignment *= 4) {
        for (size_t offset = 0; offset < 30; offset += 7) {
            char *block = _aligned_offset_malloc_dbg(100, alignment, offset, HERE);
            CHECK((size_t)(block + offset) % alignment == 0 &&
                  _aligned_msize(block, alignment, offset) == 100);
            CHECK(is_all(block - 4, 4, 0xFD) && is_all(block + 100, 4, 0xFD) &&
                  checkpoint().lTotalCount == 100);
            block = _aligned_offset_recalloc(memset(block, 'x', 100), 2, 100, alignment, offset);
            CHECK((size_t)(block + offset) % alignment == 0 && is_all(block, 100, 'x') &&
                  is_all(block + 100, 100, 0));
            CHECK(_CrtCheckMemory() && !_aligned_realloc(block, 0, alignment) && !_pFirstBlock);
        }
    }
    _aligned_free(_aligned_malloc(0, 32));
    _aligned_free(NULL);
    HEARD_NOTHING();
    REFUSED(!_aligned_malloc(8, 24));
    REFUSED(!_aligned_malloc(8, 0));
    REFUSED(!_aligned_offset_malloc(8, 16, 8));
    REFUSED(_aligned_msize(NULL, 16, 0) == (size_t)-1);
    REFUSED(!_aligned_realloc(_aligned_malloc(8, 16), 9, 3) && _pFirstBlock->nDataSize == 8);
}

CASE(aligned_and_plain_blocks_do_not_mix)
{
    listen_to_reports();
    char *aligned = _aligned_malloc(8, 64), *plain = malloc(8);
    free(aligned);
    HEARD("E:The Block at " AT " was allocated by aligned routines, use _aligned_free()|", aligned);
    CHECK(errno == EINVAL && !realloc(aligned, 9));
    HEARD("E:The Block at " AT " was allocated by aligned routines, use _aligned_realloc()|", aligned);
    _aligned_free(plain);
    HEARD("E:The block at " AT " was not allocated by _aligned routines, use free()|", plain);
    CHECK(!_aligned_realloc(plain, 9, 16) && errno == EINVAL);
    HEARD("E:The block at " AT " was not allocated by _aligned routines, use realloc()|", plain);
    CHECK(checkpoint().lCounts[_NORMAL_BLOCK] == 2);
}

static int is_client_of(const void *block, size_t size)
{
    return _CrtIsMemoryBlock(block, size, NULL, NULL, NULL) && pHdr(block)->nBlockUse == _CLIENT_BLOCK &&
           pHdr(block)->nLine == 12;
}

CASE(string_functions_record_type_and_location)
{
    char *value;
    wchar_t *wide;
    size_t count;
    listen_to_reports();
    CHECK(chdir("/usr") == 0 && setenv("NAME", "abc", 1) == 0);
    CHECK(is_client_of(_strdup_dbg("abc", _CLIENT_BLOCK, HERE), 4) &&
          is_client_of(_wcsdup_dbg(L"ab", _CLIENT_BLOCK, HERE), 12));
    CHECK(is_client_of(_getcwd_dbg(NULL, 50, _CLIENT_BLOCK, HERE), 50) &&
          is_client_of(_wgetcwd_dbg(NULL, 0, _CLIENT_BLOCK, HERE), 20));
    CHECK(is_client_of(_fullpath_dbg(NULL, "x", 1, _CLIENT_BLOCK, HERE), 7) &&
          is_client_of(_wfullpath_dbg(NULL, L"x", 1, _CLIENT_BLOCK, HERE), 28));
    value = _tempnam_dbg("/tmp", "ab", _CLIENT_BLOCK, HERE);
    wide = _wtempnam_dbg(L"/tmp", L"ab", _CLIENT_BLOCK, HERE);
    CHECK(is_client_of(value, strlen(value) + 1) && is_client_of(wide, wcslen(wide) * 4 + 4));
    CHECK(!_dupenv_s_dbg(&value, &count, "NAME", _CLIENT_BLOCK, HERE) && is_client_of(value, count));
    CHECK(!_wdupenv_s_dbg(&wide, &count, L"NAME", _CLIENT_BLOCK, HERE) && is_client_of(wide, count * 4));
    HEARD_NOTHING();
    REFUSED(!_getcwd(NULL, -1));
    REFUSED(!_getcwd(value, 0));
    REFUSED(_dupenv_s(NULL, &count, "NAME") == EINVAL);
    REFUSED(_wdupenv_s(&wide, &count, NULL) == EINVAL);
}
