/* The secure functions. It is built as C and as C++, with and without _DEBUG. */
#define DBGHEAP_SECURE_CRT
#include <crtdbg.h>

#include "cases.h"

#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>

#ifdef _DEBUG
#define FILL "\xFE"
#else
#define FILL "."
#endif

static int refusals;
static char text[8];
static wchar_t wide[8];
static wchar_t refuser[40];

static void count_refusal(const wchar_t *condition, const wchar_t *function, const wchar_t *file,
                          unsigned line, uintptr_t reserved)
{
    (void)condition, (void)file, (void)line, (void)reserved;
    wcscpy(refuser, function ? function : L"");
    refusals++;
}

static void begin(const char *start)
{
    _CrtSetReportMode(_CRT_ASSERT, 0);
    _set_invalid_parameter_handler(count_refusal);
    memset(text, '.', sizeof text);
    if (start)
        memcpy(text, start, strlen(start) + 1);
    errno = refusals = 0;
}

/* `bytes` is how the buffer begins afterwards. */
#define GIVES(start, call, result, bytes) \
    (begin(start), CHECK((call) == (result)), CHECK(!refusals && !memcmp(text, bytes, sizeof(bytes) - 1)))
#define REFUSES(start, call, result, error, bytes) \
    (begin(start), CHECK((call) == (result)), \
     CHECK(refusals == 1 && errno == (error) && !memcmp(text, bytes, sizeof(bytes) - 1)))

CASE(secure_strings)
{
    GIVES(NULL, strcpy_s(text, 6, "abc"), 0, "abc\0" FILL FILL "..");
    GIVES(NULL, strcpy_s(text, 4, "abc"), 0, "abc\0....");
    REFUSES(NULL, strcpy_s(text, 3, "abc"), ERANGE, ERANGE, "\0" FILL FILL ".");
    REFUSES(NULL, strcpy_s(text, 0, "abc"), ERANGE, ERANGE, ".");
    REFUSES(NULL, strcpy_s(text, 8, NULL), EINVAL, EINVAL, "\0");
    REFUSES(NULL, strcpy_s(NULL, 8, "abc"), EINVAL, EINVAL, ".");
    GIVES("ab", strcat_s(text, 6, "cd"), 0, "abcd\0" FILL "..");
    REFUSES("ab", strcat_s(text, 4, "cd"), ERANGE, ERANGE, "\0");
    REFUSES(NULL, strcat_s(text, 8, ""), EINVAL, EINVAL, "........");
    GIVES(NULL, strncpy_s(text, 5, "abcdefg", 4), 0, "abcd\0.");
    GIVES(NULL, strncpy_s(text, 5, "abcd", _TRUNCATE), 0, "abcd\0.");
    GIVES(NULL, strncpy_s(text, 5, "abcde", _TRUNCATE), STRUNCATE, "abcd\0.");
    REFUSES(NULL, strncpy_s(text, 5, "abcdefg", 5), ERANGE, ERANGE, "\0");
    REFUSES(NULL, strncpy_s(text, 0, "a", 1), EINVAL, EINVAL, ".");
    GIVES("12", strncat_s(text, 5, "34567", _TRUNCATE), STRUNCATE, "1234\0.");
    REFUSES("12", strncat_s(text, 5, "34567", 3), ERANGE, ERANGE, "\0");
    REFUSES("12", strncat_s(text, 5, NULL, 1), EINVAL, EINVAL, "12\0");
    GIVES(NULL, wcscpy_s(wide, _countof(wide), L"\u00e9t") + wcscat_s(wide, 8, L"\u00e9"), 0, "");
    GIVES(NULL, wcsncat_s(wide, 8, L"1234567", _TRUNCATE), STRUNCATE, "");
    CHECK(wcscmp(wide, L"\u00e9t\u00e91234") == 0);
    REFUSES(NULL, wcsncpy_s(wide, 8, L"12345678", 8), ERANGE, ERANGE, "");
}

CASE(secure_memory)
{
    GIVES(NULL, memcpy_s(text, 4, "abcd", 3), 0, "abc.");
    GIVES(NULL, memcpy_s(NULL, 0, NULL, 0), 0, ".");
    REFUSES(NULL, memcpy_s(text, 2, "abc", 3), ERANGE, ERANGE, "\0\0.");
    REFUSES(NULL, memcpy_s(text, 2, NULL, 1), EINVAL, EINVAL, "\0\0.");
    GIVES("abc", memmove_s(text + 1, 7, text, 3), 0, "aabc.");
    REFUSES(NULL, memmove_s(text, 2, "abc", 3), ERANGE, ERANGE, "...");
    GIVES(NULL, wmemcpy_s(wide, 8, L"abc", 4) + wmemmove_s(wide, 8, wide + 1, 3), 0, "");
    CHECK(wcscmp(wide, L"bc") == 0);
}

CASE(secure_printing)
{
    GIVES(NULL, sprintf_s(text, 7, "%I64d%ws%%", 12LL, L"w"), 4, "12w%\0" FILL FILL ".");
    REFUSES(NULL, sprintf_s(text, 3, "%d", 123), -1, ERANGE, "\0");
    REFUSES(NULL, sprintf_s(text, 8, NULL), -1, EINVAL, ".");
    REFUSES(NULL, sprintf_s(text, 8, "%n", &refusals), -1, EINVAL, "\0");
    REFUSES(NULL, sprintf_s(text, 8, "a%"), -1, EINVAL, "\0");
    REFUSES(NULL, printf_s("%y"), -1, EINVAL, "");
    GIVES(NULL, _snprintf_s(text, 8, 2, "%d", 123), -1, "12\0");
    GIVES(NULL, _snprintf_s(text, 8, 3, "%d", 123), 3, "123\0");
    GIVES(NULL, _snprintf_s(text, 3, _TRUNCATE, "%d", 123), -1, "12\0.");
    GIVES(NULL, _snprintf_s(NULL, 0, 0, "a"), 0, "");
    REFUSES(NULL, _snprintf_s(text, 3, 3, "%d", 123), -1, ERANGE, "\0");
    GIVES(NULL, swprintf_s(wide, 8, L"%s %hs", L"wide", "n"), 6, "");
    CHECK(wcscmp(wide, L"wide n") == 0);
    GIVES(NULL, _snwprintf_s(wide, 4, _TRUNCATE, L"%d", 12345), -1, "");
    CHECK(wcscmp(wide, L"123") == 0);
    REFUSES(NULL, swprintf_s(wide, 4, L"%d", 1234), -1, ERANGE, "");
    GIVES(NULL, sprintf_s(text, 8, "%ls", L"\xD800"), -1, "\0");
    CHECK(errno == EILSEQ);
}

CASE(secure_files_and_times)
{
    FILE *file = stdin;
    char now[9];
    int end = 0;
    REFUSES(NULL, fopen_s(&file, NULL, "r"), EINVAL, EINVAL, "");
    CHECK(file == stdin);
    REFUSES(NULL, fopen_s(&file, "file", "tr"), EINVAL, EINVAL, "");
    GIVES(NULL, fopen_s(&file, "missing", "rb"), ENOENT, "");
    CHECK(!file && !_wfopen_s(&file, L"\u00e9", L"wtN") && fcntl(fileno(file), F_GETFD) == FD_CLOEXEC);
    CHECK(fprintf_s(file, "%Iu", (size_t)42) == 2 && !fclose(file));
    CHECK(!fopen_s(&file, "\xC3\xA9", "r+D, ccs=UTF-8") && fgetwc(file) == L'4' && !fclose(file) &&
          access("\xC3\xA9", F_OK));
    CHECK(!_strtime_s(now, sizeof now) && !sscanf(now, "%*2[0-9]:%*2[0-9]:%*2[0-9]%n", &end) && end == 8);
    CHECK(!_strdate_s(now, sizeof now) && now[2] == '/' && now[5] == '/' && strlen(now) == 8);
    REFUSES(NULL, _strdate_s(text, 8), EINVAL, ERANGE, "\0");
    REFUSES(NULL, _wstrtime_s(NULL, 9), EINVAL, EINVAL, "");
}

static void *has_own_handler(void *unused)
{
    (void)unused;
    return (void *)_get_thread_local_invalid_parameter_handler();
}

static void end_quietly(const wchar_t *condition, const wchar_t *function, const wchar_t *file, unsigned line,
                        uintptr_t reserved)
{
    (void)condition, (void)function, (void)file, (void)line, (void)reserved;
    exit(0);
}

CASE(secure_handlers)
{
    pthread_t thread;
    void *others;
    REFUSES(NULL, strcpy_s(text, 1, "a"), ERANGE, ERANGE, "");
    CHECK(_get_invalid_parameter_handler() == count_refusal);
#ifdef _DEBUG
    CHECK(wcscmp(refuser, L"strcpy_s") == 0);
    REFUSES(NULL, _CrtSetReportMode(9, 0), -1, EINVAL, "");
    CHECK(_CrtSetDebugFillThreshold(4) == SIZE_MAX);
    GIVES(NULL, strcpy_s(text, 4, "a"), 0, "a\0\xFE\xFE.");
    GIVES(NULL, strcpy_s(text, 5, "a"), 0, "a\0...");
#endif
    CHECK(!_set_thread_local_invalid_parameter_handler(end_quietly));
    CHECK(!pthread_create(&thread, NULL, has_own_handler, NULL) && !pthread_join(thread, &others) && !others);
    strcpy_s(text, 1, "a");
    exit(1);
}

CASE(secure_arrays)
{
    CHECK(_countof(wide) == 8);
#ifdef __cplusplus
    GIVES(NULL, strcpy_s(text, "a") + strcat_s(text, "b") + strncat_s(text, "cd", 1), 0, "abc\0" FILL);
    GIVES(NULL, strncpy_s(text, "123456789", _TRUNCATE), STRUNCATE, "1234567\0");
    GIVES(NULL, sprintf_s(text, "%d", 12) + _snprintf_s(text, 1, "%d", 12), 1, "1\0");
    GIVES(NULL, wcscpy_s(wide, L"a") + swprintf_s(wide, L"%d", 12), 2, "");
    REFUSES(NULL, _strtime_s(text), EINVAL, ERANGE, "\0");
#endif
}

CASE(show_refusal_without_a_handler)
{
    _CrtSetReportMode(_CRT_ASSERT, _CRTDBG_MODE_DEBUG);
    strcpy_s(text, 2, "too long");
}

CASE(show_size_that_is_too_large)
{
    char *block = (char *)malloc(8);
    strcpy_s(block, 10, "a"); // @too_large_size
    free(block);
}
