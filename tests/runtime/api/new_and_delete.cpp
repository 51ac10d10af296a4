// One misuse of new and delete per case, and their proper use.
#include "cases.h"

#include <fstream>
#include <iostream>
#include <locale>
#include <new>
#include <sstream>
#include <stdexcept>
#include <thread>

struct Base {
    int value;
};
struct Derived : Base {
    char more[60];
};
struct alignas(256) Wide {
    char bytes[256];
};

CASE(new_then_free)
{
    free(new int);
}

CASE(malloc_then_delete)
{
    delete static_cast<int *>(malloc(sizeof(int)));
}

CASE(array_then_delete)
{
    int *numbers = new int[4];
    delete numbers;
}

CASE(new_then_array_delete)
{
    int *number = new int;
    delete[] number;
}

CASE(delete_through_base)
{
    Base *base = new Derived;
    delete base;
}

namespace shop
{
struct Cart {
    static inline __attribute__((always_inline)) int *fill(int count)
    {
        return new int[count]; // @inlined
    }
};
} // namespace shop

CASE(lose_inlined)
{
    int *numbers = shop::Cart::fill(5); // @inliner
    OPAQUE(numbers);
}

CASE(use_the_library)
{
    std::ios::sync_with_stdio(false);
    std::locale::global(std::locale("C.UTF-8"));
    std::ostringstream text;
    text << 1.5 << std::string(100, 'x');
    std::ifstream("/etc/passwd").get();
    std::thread([] {
        try {
            throw std::runtime_error("caught");
        } catch (const std::exception &error) {
            std::cout << error.what() << std::endl;
        }
    }).join();
}

CASE(every_operator)
{
    const std::align_val_t wide{256};
    operator delete(operator new(8));
    operator delete[](operator new[](8));
    operator delete(operator new(8, std::nothrow), std::nothrow);
    operator delete[](operator new[](8, std::nothrow), std::nothrow);
    operator delete(operator new(8), 8);
    operator delete[](operator new[](8), 8);
    operator delete(operator new(8, wide), wide);
    operator delete[](operator new[](8, wide), wide);
    operator delete(operator new(8, wide), 8, wide);
    operator delete[](operator new[](8, wide), 8, wide);
    operator delete(operator new(8, wide, std::nothrow), wide, std::nothrow);
    operator delete[](operator new[](8, wide, std::nothrow), wide, std::nothrow);
    Wide *aligned = new Wide[3];
    CHECK(reinterpret_cast<size_t>(aligned) % 256 == 0);
    delete[] aligned;
}

static int handler_calls;
static char *volatile kept_until_exit;

CASE(run_out_of_memory)
{
    const size_t huge = size_t(1) << 60;
    CHECK(!operator new(huge, std::nothrow));
    std::set_new_handler([] {
        if (++handler_calls % 2 == 0)
            throw std::bad_alloc();
    });
    CHECK(!operator new[](huge, std::nothrow) && handler_calls == 2);
    std::set_new_handler(nullptr);
    try {
        operator delete(operator new(huge));
        CHECK(false);
    } catch (const std::bad_alloc &) {
        puts("thrown");
    }
}

CASE(new_once)
{
    if (*arguments)
        std::set_new_handler([] { puts("handler"); });
    try {
        kept_until_exit = new char[77];
        puts("allocated");
    } catch (const std::bad_alloc &) {
        puts("thrown");
    }
}

struct alignas(64) WideWithDestructor {
    std::string text;
};

CASE(hold_empty_arrays)
{
    static std::string *volatile plain = new std::string[arguments[0] != nullptr];
    static WideWithDestructor *volatile wide = new WideWithDestructor[arguments[0] != nullptr];
}

CASE(delete_with_another_alignment)
{
    ::operator delete (::operator new (512, std::align_val_t{256}), std::align_val_t{32});
}

CASE(ask_for_odd_alignments)
{
    for (volatile std::size_t alignment : {48, 0})
        CHECK(!::operator new (96, std::align_val_t{alignment}, std::nothrow));
}
