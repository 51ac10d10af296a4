// <crtdbg.h> as C++ from Visual Studio uses it.
#include <unistd.h>

#define _CRTDBG_MAP_ALLOC
#include "crt.h"

#include <dbgheap.h>
#include <fstream>
#include <iostream>
#include <locale>
#include <map>
#include <pwd.h>
#include <sstream>
#include <stdexcept>
#include <thread>

struct Thrower {
    Thrower()
    {
        throw 1;
    }
};

template <typename Exception, typename Action> static bool throws(Action action)
{
    try {
        action();
    } catch (const Exception &) {
        return true;
    }
    return false;
}

CASE(typed_new_and_plain_delete)
{
    listen_to_reports();
    int *one = new (CLIENT(2), HERE) int;
    int *many = new (_NORMAL_BLOCK, HERE) int[3];
    CHECK(_CrtReportBlockType(one) == CLIENT(2) && pHdr(many)->nLine == 12 && pHdr(many)->nDataSize == 12);
    delete one;
    delete[] many;
    CHECK(throws<int>([] { new (_CLIENT_BLOCK, HERE) Thrower; }) &&
          throws<int>([] { new (_CLIENT_BLOCK, HERE) Thrower[2]; }));
    CHECK(throws<std::bad_array_new_length>([] { operator new(SIZE_MAX, _NORMAL_BLOCK, HERE); }));
    std::set_new_handler([] { throw 'h'; });
    CHECK(throws<char>([] { operator new[](SIZE_MAX / 2, _NORMAL_BLOCK, HERE); }) && !_CrtDumpMemoryLeaks());
    HEARD_NOTHING();
}

CASE(hook_may_throw)
{
    _CrtSetAllocHook([](int, void *, size_t size, int, long, const unsigned char *, int) {
        return size == 77 ? throw 1 : 1;
    });
    for (int round = 0; round < 3; round++)
        CHECK(throws<int>([] { delete[] new char[77]; }));
    std::thread([] { delete new int; }).join();
}

CASE(scope_ignores_this_thread_only)
{
    dbgheap::ignore_scope scope;
    CHECK(_CrtReportBlockType(new int) == _IGNORE_BLOCK);
    std::thread([] { CHECK(_CrtReportBlockType(new int) == _NORMAL_BLOCK); }).join();
}

static void use_the_libraries()
{
    time_t now = time(nullptr);
    setenv("TZ", "Europe/Paris", 1);
    printf("%f %d %s\n", 1.5, localtime(&now) != nullptr, getpwuid(0)->pw_name);
    FILE *open_file = fopen("/etc/passwd", "r");
    CHECK(fgetc(open_file) != EOF && setlocale(LC_ALL, "C.UTF-8") && strerror(ENOENT));
    std::locale::global(std::locale("C.UTF-8"));
    std::cout.imbue(std::locale());
    std::ios::sync_with_stdio(false);
    std::cout << 1234.5 << std::ifstream("/etc/passwd").get() << std::endl;
    std::wostringstream() << 12.5 << true;
    std::thread([] { CHECK(throws<std::exception>([] { throw std::runtime_error("thrown"); })); }).join();
}

CASE(libraries_leave_no_leak)
{
    use_the_libraries();
    CHECK(!_CrtDumpMemoryLeaks());
}

#undef strdup

static void forgetting_is_a_leak(void *block)
{
    CHECK(block && _CrtDumpMemoryLeaks() == 1);
    free(block);
    CHECK(!_CrtDumpMemoryLeaks());
}

CASE(what_libraries_hand_over_is_a_leak)
{
    char *text = nullptr;
    size_t size = 0;
    use_the_libraries();
    _CrtSetReportMode(_CRT_WARN, 0);
    forgetting_is_a_leak(strdup("text"));
    forgetting_is_a_leak(realpath(".", nullptr));
    forgetting_is_a_leak(getline(&text, &size, fopen("/etc/passwd", "r")) > 0 ? text : nullptr);
    forgetting_is_a_leak(asprintf(&text, "%500d", 1) > 0 ? text : nullptr);
    auto *string = new std::string(100, 'x');
    CHECK(checkpoint().lCounts[_NORMAL_BLOCK] == 2 && _CrtDumpMemoryLeaks() == 1);
    delete string;
}

static void *wrapper(size_t size, const char *file, int line)
{
    return _malloc_dbg(size, _NORMAL_BLOCK, file, line);
}

#define DEBUG_NEW new (_NORMAL_BLOCK, __FILE__, __LINE__)
#define new DEBUG_NEW

#define RECORDS_LINE(call) CHECK(pHdr(call)->nLine == __LINE__ && !strcmp(_pFirstBlock->szFileName, __FILE__))

CASE(macros_record_the_line)
{
    RECORDS_LINE(new int);
    RECORDS_LINE(new char[3]);
    RECORDS_LINE(std::malloc(sizeof(std::map<int, int>)));
    RECORDS_LINE(calloc(1, 1));
    RECORDS_LINE(realloc(wrapper(1, HERE), 2));
    RECORDS_LINE(_recalloc(nullptr, 1, 1));
    RECORDS_LINE(_expand(wrapper(2, HERE), 1));
    RECORDS_LINE(_aligned_malloc(1, 32));
    RECORDS_LINE(_strdup("text"));
    RECORDS_LINE(wcsdup(L"text"));
    RECORDS_LINE(getcwd(nullptr, 0));
    RECORDS_LINE(_fullpath(nullptr, "x", 0));
    RECORDS_LINE(_malloca(1));
    RECORDS_LINE(wrapper(1, __FILE__, __LINE__));
}
