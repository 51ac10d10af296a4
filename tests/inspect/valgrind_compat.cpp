// Findings that Valgrind and LeakSanitizer have too, and the hooks of the second.
#include "cases.h"

#include <malloc.h>
#include <pthread.h>
#include <vector>

extern "C" {
__attribute__((weak)) void __lsan_ignore_object(const void *pointer);
__attribute__((weak)) void __lsan_disable();
__attribute__((weak)) void __lsan_enable();
__attribute__((weak)) void __lsan_register_root_region(const void *start, size_t size);
__attribute__((weak)) void __lsan_unregister_root_region(const void *start, size_t size);
__attribute__((weak)) void __lsan_do_leak_check();
__attribute__((weak)) int __lsan_do_recoverable_leak_check();

const char *__lsan_default_suppressions()
{
    return "leak:lose_by_default_suppression\n";
}

int __lsan_is_turned_off()
{
    return getenv("TURN_OFF") != nullptr;
}
}

static void *volatile sink;

static void lose(void *block)
{
    sink = block;
    sink = nullptr;
}

CASE(lose_by_default_suppression)
{
    lose(malloc(1));
}

CASE(lose_on_purpose)
{
    __lsan_ignore_object(sink = malloc(2));
    __lsan_disable();
    lose(malloc(3));
    __lsan_enable();
    lose(malloc(4));
}

__attribute__((noinline)) static void make_region()
{
    void **region = static_cast<void **>(malloc(sizeof *region));
    *region = malloc(5);
    __lsan_register_root_region(region, sizeof *region);
    if (*arguments)
        __lsan_unregister_root_region(region, sizeof *region);
}

CASE(hold_in_root_region)
{
    CHECK(!__lsan_do_recoverable_leak_check());
    make_region();
    scrub();
    CHECK(__lsan_do_recoverable_leak_check());
    __lsan_do_leak_check();
    abort();
}

CASE(check_early_then_lose)
{
    __lsan_do_leak_check();
    lose(malloc(6));
}

struct Maker {
    static inline __attribute__((always_inline)) void *make()
    {
        return malloc(7);
    }
};

__attribute__((noinline)) static void lose_in_clone(int size, int more)
{
    lose(malloc(size + more));
}

static void *lose_on_thread(void *unused)
{
    lose(malloc(9));
    return unused;
}

CASE(lose_in_many_ways)
{
    pthread_t thread;
    lose(Maker::make());
    lose_in_clone(11, 0);
    lose(strdup("text"));
    lose(realpath(".", nullptr));
    lose(reallocarray(nullptr, 3, 3));
    lose(new std::vector<int>(3));
    pthread_create(&thread, nullptr, lose_on_thread, nullptr);
    pthread_join(thread, nullptr);
}

CASE(misuse_in_many_ways)
{
    char *volatile text = strdup("some text");
    char copy[32];
    sink = memcpy(copy, text, 12);
    free(text);
    sink = reinterpret_cast<void *>(text[1] + strlen(text)); // NOLINT(clang-analyzer-unix.Malloc)
    CHECK(write(STDOUT_FILENO, text, 1) == 1);
    free(text);
    free(new int); // NOLINT(clang-analyzer-unix.MismatchedDeallocator)
}

CASE(damage_quietly)
{
    char *volatile block = static_cast<char *>(malloc(13));
    block[13] = 1;
    free(block);
}

CASE(abort_now)
{
    abort();
}

CASE(ask_for_statistics)
{
    free(malloc(100));
    struct mallinfo2 info = mallinfo2();
    CHECK(info.fordblks && info.ordblks && info.arena == info.fordblks + info.uordblks);
    malloc_stats();
}

template <int size> __attribute__((always_inline)) static inline void lose_inline()
{
    char *block = new char[size];
    OPAQUE(block);
}

__attribute__((always_inline)) static inline void lose_by_malloc()
{
    void *block = malloc(8);
    OPAQUE(block);
}

// Each way reaches the allocator from this one function.
CASE(lose_one_way)
{
    long way = number_argument(0);
    void *block = way == 0 ? strdup("text") : nullptr;
    if (way == 1)
        lose_inline<8>();
    if (way == 2)
        lose_inline<16>();
    if (way == 3)
        lose_by_malloc();
    OPAQUE(block);
}
