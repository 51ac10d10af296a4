/* Valid as C99 and C++11, with and without _DEBUG: it uses every macro, and checks the plain forms. */
#define _CRTDBG_MAP_ALLOC
#include <crtdbg.h>
#include <dbgheap.h>
#include <dbgint.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : (fprintf(stderr, "line %d failed\n", __LINE__), exit(1)))

_STATIC_ASSERT(sizeof(_CrtMemState) > sizeof(_HFILE));

static int evaluated;

static int count(void)
{
    return ++evaluated;
}

static void use_checks(void)
{
    _CrtSetDbgFlag(_CrtSetDbgFlag(_CRTDBG_REPORT_FLAG) | count());
    _CrtSetBreakAlloc(-1);
    _CrtSetAllocHook(_CrtGetAllocHook());
    _CrtSetDumpClient(_CrtGetDumpClient());
    _CrtSetReportHook(_CrtGetReportHook());
    _CrtSetReportMode(_CRT_WARN, 0);
    _CrtSetReportFile(_CRT_WARN, _CRTDBG_FILE_STDERR);
    _CrtCheckMemory();
    _CrtMemDumpAllObjectsSince(NULL);
    _ASSERT(count());
    _ASSERTE(count());
    _ASSERT_EXPR(count(), L"message");
    _ASSERT_AND_INVOKE_WATSON(evaluated >= 0);
    _RPT0(_CRT_WARN, "text");
    _RPTF1(_CRT_WARN, "%d", count());
    _RPTW1(_CRT_WARN, L"%d", count());
    _RPTFW0(_CRT_WARN, L"text");
    dbgheap_ignore_begin();
    dbgheap_ignore_block(&evaluated);
    dbgheap_allocation_number();
    dbgheap_ignore_end();
    CHECK(_CrtCheckMemory() && _CrtIsValidPointer(&evaluated, 1, 1) && _CrtReportBlockType(NULL) == -1 &&
          _heapchk() == _HEAPOK);
}

static void use_memory(void)
{
    char *block = (char *)_recalloc_dbg(NULL, 2, 20, _NORMAL_BLOCK, __FILE__, count());
    CHECK(block && !block[39] && _msize(block) >= 40 && _expand(block, 30) == block &&
          !_expand(block, 100000));
    block = (char *)_recalloc(block, 100, 20);
    CHECK(block && !block[1999]);
    free(block);
    block = (char *)_aligned_offset_malloc(100, 256, 3);
    CHECK(block && (uintptr_t)(block + 3) % 256 == 0 && _aligned_msize(block, 256, 3) == 100);
    block[99] = 'x';
    block = (char *)_aligned_recalloc(block, 2, 100, 4096);
    CHECK(block && (uintptr_t)block % 4096 == 0 && block[99] == 'x' && !block[100]);
    _aligned_free(block);
    _freea(_malloca(10));
#ifdef __cplusplus
    delete new (_CLIENT_BLOCK, __FILE__, __LINE__) int;
    delete[] new (_CLIENT_BLOCK, __FILE__, __LINE__) int[2];
    std::free(std::malloc(1));
#endif
}

static void expect(char *text, const char *expected)
{
    CHECK(text && strcmp(text, expected) == 0);
    free(text);
}

static void expect_wide(wchar_t *text, const wchar_t *expected)
{
    CHECK(text && wcscmp(text, expected) == 0);
    free(text);
}

static void use_strings(void)
{
    char small[4], *value = NULL;
    size_t length = 9;
    CHECK(chdir("/usr") == 0 && !_strdup(NULL) && !_getcwd(small, sizeof small) && errno == ERANGE);
    expect(_strdup("text"), "text");
    expect(_getcwd(NULL, 0), "/usr");
    expect(_fullpath(NULL, "a/./../b", 0), "/usr/b");
    expect(_fullpath(NULL, "", 0), "/usr");
    expect_wide(_wcsdup(L"text"), L"text");
    expect_wide(_wgetcwd(NULL, 0), L"/usr");
    expect_wide(_wfullpath(NULL, L"\u00e9", 0), L"/usr/\u00e9");
    CHECK(_dupenv_s(&value, &length, "UNSET") == 0 && !value && !length);
    CHECK(_dupenv_s(&value, &length, "NAME") == 0 && length == 4);
    expect(value, "abc");
    value = _tempnam("/tmp", "name");
    CHECK(value && strstr(value, "/name") && access(value, F_OK) != 0);
    free(value);
}

int main(void)
{
    use_checks();
    use_memory();
    use_strings();
    printf("%d\n", count() - 1);
    return _CrtDumpMemoryLeaks();
}
