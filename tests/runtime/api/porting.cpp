// What code from Visual Studio expects of the debug heap.
#include "cases.h"

#include <crtdbg.h>
#include <iostream>
#include <locale>
#include <sstream>
#include <stdexcept>
#include <system_error>

/* Whether an object that is never destroyed leaves a leak, although it is not on the heap itself. */
template <class Make> static bool leaves_leak(Make make)
{
    alignas(16) static char place[1024];
    _CrtMemState before, after, difference;
    _CrtMemCheckpoint(&before);
    make(place);
    _CrtMemCheckpoint(&after);
    return _CrtMemDifference(&difference, &before, &after);
}

CASE(strings_and_streams_are_the_users)
{
    const std::string text(300, 'q');
    std::ostringstream filled;
    filled << text;
    CHECK(leaves_leak([&](void *place) { *new (place) std::ostringstream << text; }));
    CHECK(leaves_leak([&](void *place) { new (place) std::string(filled.str()); }));
    CHECK(leaves_leak([&](void *place) { new (place) std::string(std::system_category().message(ENOENT)); }));
    CHECK(leaves_leak([&](void *place) { new (place) std::runtime_error(text); }));
}

struct DecimalComma : std::numpunct<char> {
    char do_decimal_point() const override
    {
        return ',';
    }
};

CASE(facets_are_the_librarys)
{
    std::cout.imbue(std::locale(std::cout.getloc(), new DecimalComma));
    std::cout << 2.5 << std::endl;
    CHECK(!_CrtDumpMemoryLeaks());
}

CASE(exception_pool_is_the_librarys)
{
    try {
        throw 1;
    } catch (int) {
        puts("caught");
    }
    CHECK(!_CrtDumpMemoryLeaks());
}

void *operator new(size_t size, const char *file, int line)
{
    return _malloc_dbg(size, _NORMAL_BLOCK, file, line);
}

CASE(own_debug_new_is_no_mismatch)
{
    delete new (__FILE__, __LINE__) long;
}

CASE(sizes_follow_the_reference)
{
    _CrtSetReportMode(_CRT_ASSERT, 0);
    for (size_t size = 1; size <= 5000; size++) {
        char *block = static_cast<char *>(malloc(size));
        CHECK(_expand(block, size + 8) == block && _msize(block) == size + 8);
        memset(block, 1, size + 8);
        free(block);
    }
    void *aligned = _aligned_malloc(40, 32);
    CHECK(_aligned_msize(aligned, 32, 0) == 40 && _aligned_msize(aligned, 3, 0) == SIZE_MAX &&
          errno == EINVAL);
    _aligned_free(aligned);
}

CASE(report_with_microsofts_sizes)
{
    _RPTN(_CRT_WARN, "%I64d %Iu %5I32d %ws %hs 100%%I\n", 5000000000LL, size_t{6000000000}, 7, L"wide",
          "thin");
    _RPTWN(_CRT_WARN, L"%I64x %s %S %ws\n", 0x100000000LL, L"wide", "thin", L"too");
}
