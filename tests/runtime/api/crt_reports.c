/* The way of a report: text, hooks, modes and files. Cases that start with "show" are judged by their output.
 */
#include "crt.h"

#include <fcntl.h>
#include <setjmp.h>

CASE(macros_compose_their_text)
{
    int count = 0;
    listen_to_reports();
    _ASSERTE(++count == 1), _ASSERT(++count == 2), _ASSERT_EXPR(++count == 3, L"unused");
    HEARD_NOTHING();
#line 31 "demo.c"
    _ASSERTE(count % 2 == 0), _ASSERT(0), _ASSERT_EXPR(0, L"100% caf\u00e9"), _ASSERT_BASE(0, L"base");
    HEARD("A:demo.c(31) : Assertion failed: count %% 2 == 0\n|A:demo.c(31) : Assertion failed: (null)\n|"
          "A:demo.c(31) : Assertion failed: 100%% caf\u00e9\n|A:demo.c(31) : Assertion failed: base\n|");
    _RPT0(_CRT_WARN, "%d"), _RPT1(_CRT_ERROR, "%d %s", 1, "a");
#line 40
    _RPTF0(_CRT_WARN, "%s"), _RPTF5(_CRT_WARN, "%d", 2);
    HEARD("W:%%d|E:1 a|W:demo.c(40) : %%s|W:demo.c(40) : 2|");
    _RPTW0(_CRT_WARN, L"%d"), _RPTW2(_CRT_WARN, L"%-3s|%hs %S %c %%s", L"a", "b", "c", L'd');
#line 50
    _RPTFW1(_CRT_WARN, L"%ls", L"e");
    HEARD("W:%%d|W:a  |b c d %%s|W:demo.c(50) : e|");
}

static int report_through_list(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    int result = _VCrtDbgReportA(_CRT_WARN, NULL, "a.c", 1, "module", format, values);
    va_end(values);
    return result;
}

CASE(report_function_has_limits)
{
    listen_to_reports();
    CHECK(_CrtDbgReport(3, NULL, 0, NULL, "x") == -1 && _CrtDbgReportW(-1, NULL, 0, NULL, L"x") == -1);
    CHECK(!_CrtDbgReport(_CRT_ASSERT, NULL, 0, NULL, NULL) && !report_through_list("%d", 5));
    HEARD("A:Assertion failed!\n|W:a.c(1) : 5|");
    _RPT1(_CRT_WARN, "%4075d", 1);
    HEARD("W:%4075d|", 1);
    _RPT1(_CRT_WARN, "%4076d", 1), _RPTW1(_CRT_WARN, L"%4076d", 1);
    HEARD("W:_CrtDbgReport: String too long or IO Error|W:_CrtDbgReport: String too long or IO Error|");
    _RPTW0(_CRT_WARN, ((wchar_t[]){0x7FFFFFFF, 0}));
    HEARD_START("W:_CrtDbgReport: String too long or ");
    _CrtSetReportMode(_CRT_ASSERT, _CRTDBG_MODE_FILE);
    _RPT0(_CRT_ASSERT, "x");
    HEARD("A:Assertion failed: x\r\n|");
    CHECK(_lRequestCurr == 1);
}

static char order[20];
static char handler;

static int note(char name, int *result)
{
    CHECK(*result == 0);
    *result = (unsigned char)name;
    order[strlen(order)] = name;
    return handler == name;
}

static int hook_a(int type, char *message, int *result)
{
    return !type && *message && note('a', result);
}

static int hook_b(int type, char *message, int *result)
{
    return !type && *message && note('b', result);
}

static int hook_old(int type, char *message, int *result)
{
    return !type && *message && note('o', result);
}

static int hook_wide(int type, wchar_t *message, int *result)
{
    return !type && wcscmp(message, L"\u00e9") == 0 && note('w', result);
}

static int runs_hooks(char handled_by, const char *expected)
{
    memset(order, 0, sizeof order);
    handler = handled_by;
    return _CrtDbgReport(_CRT_WARN, NULL, 0, NULL, "\u00e9") == handled_by && strcmp(order, expected) == 0;
}

CASE(hooks_run_in_order_and_count_references)
{
    _CrtSetReportMode(_CRT_WARN, 0);
    CHECK(!_CrtSetReportHook(hook_old) && _CrtGetReportHook() == hook_old);
    CHECK(_CrtSetReportHook2(_CRT_RPTHOOK_INSTALL, hook_a) == 1 &&
          _CrtSetReportHook2(_CRT_RPTHOOK_INSTALL, hook_b) == 1);
    CHECK(_CrtSetReportHookW2(_CRT_RPTHOOK_INSTALL, hook_wide) == 1 && runs_hooks(0, "bawo") &&
          runs_hooks('w', "baw"));
    CHECK(_CrtSetReportHook2(_CRT_RPTHOOK_INSTALL, hook_a) == 2 && runs_hooks('a', "a") &&
          runs_hooks('o', "abwo"));
    CHECK(_CrtSetReportHook2(_CRT_RPTHOOK_REMOVE, hook_a) == 1 && runs_hooks(0, "abwo"));
    CHECK(_CrtSetReportHook2(_CRT_RPTHOOK_REMOVE, hook_a) == 0 && runs_hooks(0, "bwo"));
    listen_to_reports();
    REFUSED(_CrtSetReportHook2(_CRT_RPTHOOK_REMOVE, hook_a) == -1);
    REFUSED(_CrtSetReportHook2(2, hook_a) == -1);
    REFUSED(_CrtSetReportHookW2(_CRT_RPTHOOK_INSTALL, NULL) == -1);
}

CASE(modes_and_files_return_what_they_were)
{
    listen_to_reports();
    for (int type = 0; type < _CRT_ERRCNT; type++) {
        CHECK(_CrtSetReportMode(type, 7) == (type == _CRT_WARN ? _CRTDBG_MODE_DEBUG : _CRTDBG_MODE_WNDW));
        CHECK(_CrtSetReportFile(type, _CRTDBG_FILE_STDOUT) == _CRTDBG_INVALID_HFILE);
        CHECK(_CrtSetReportFile(type, _CRTDBG_REPORT_FILE) == (_HFILE)_get_osfhandle(1));
    }
    REFUSED(_CrtSetReportMode(3, 0) == -1);
    REFUSED(_CrtSetReportMode(_CRT_WARN, 8) == -1 && _CrtSetReportMode(_CRT_WARN, _CRTDBG_REPORT_MODE) == 7);
    REFUSED(_CrtSetReportFile(-1, _CRTDBG_FILE_STDERR) == _CRTDBG_HFILE_ERROR);
}

static jmp_buf escape;

static int jump_out(int type, char *message, int *result)
{
    hear(type, message, result);
    CHECK(_crtAssertBusy == 0);
    free(malloc(1));
    longjmp(escape, 1);
}

CASE(report_hook_may_allocate_and_jump)
{
    _CrtSetReportHook(jump_out);
    for (volatile int round = 0; round < 3; round++) {
        if (!setjmp(escape))
            _RPT0(_CRT_ASSERT, "x");
        HEARD("A:Assertion failed: x\n|");
    }
}

/* The arguments are a mode and a file: 1, 2, or 3 for "report". */
CASE(show_destinations)
{
    long file = number_argument(1);
    _CrtSetReportMode(_CRT_ERROR, (int)number_argument(0));
    _CrtSetReportFile(_CRT_ERROR, file == 1   ? _CRTDBG_FILE_STDOUT
                                  : file == 2 ? _CRTDBG_FILE_STDERR
                                              : (_HFILE)_get_osfhandle(creat("report", 0600)));
    printf("buffered\n");
    _RPT0(_CRT_ERROR, "message\n");
}

CASE(show_assertion)
{
    _ASSERTE(arguments == NULL);
}

static int assert_again(int type, char *message, int *result)
{
    return _CrtDbgReport(type, "inner.c", 7, NULL, "%s", message) == *result;
}

CASE(show_nested_assertion)
{
    _CrtSetReportHook(assert_again);
    _ASSERT(0);
}

CASE(show_overflow)
{
    char *block = malloc(4);
    block[4] = 0;
    free(block);
}

CASE(show_break)
{
    if (!*arguments)
        _CrtDbgBreak();
    _crtBreakAlloc = 2;
    free(malloc(1));
    free(malloc(2));
}

static void *freed_by_destructor;

__attribute__((destructor)) static void free_last(void)
{
    free(freed_by_destructor);
}

static void dump_client(void *data, size_t size)
{
    printf("%p %zu\n", data, size);
}

CASE(show_exit_dump)
{
    _CrtSetDbgFlag(_CRTDBG_ALLOC_MEM_DF | (*arguments ? _CRTDBG_LEAK_CHECK_DF : 0));
    _CrtSetDumpClient(dump_client);
    freed_by_destructor = malloc(1);
    _malloc_dbg(2, _CLIENT_BLOCK, HERE);
    exit(5);
}
