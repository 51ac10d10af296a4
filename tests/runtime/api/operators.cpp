// Programs whose operator new is not wholly ours. REPLACE picks which one the program defines.
#include "cases.h"

#include <dlfcn.h>
#include <new>
#include <stdexcept>
#include <string>

static int replaced_calls;

#if REPLACE == 1
// NOLINTNEXTLINE(misc-new-delete-overloads)
void *operator new(size_t size)
{
    replaced_calls++;
    return malloc(size);
}
#elif REPLACE == 2
// NOLINTNEXTLINE(misc-new-delete-overloads)
void operator delete(void *block) noexcept
{
    replaced_calls++;
    free(block);
}
#endif

CASE(use_all_forms)
{
    delete new int;
    delete[] new int[3];
    delete new (std::nothrow) int;
    printf("%d\n", replaced_calls);
}

CASE(trade_with_plugin)
{
    void *plugin = dlopen(arguments[0], RTLD_NOW | static_cast<int>(number_argument(1)));
    CHECK(plugin);
    delete[] static_cast<char *>(reinterpret_cast<void *(*)(size_t)>(dlsym(plugin, "plugin_allocate"))(10));
    reinterpret_cast<void (*)(void *)>(dlsym(plugin, "plugin_free"))(new char[10]);
}

extern "C" void __register_frame(void *table);

// libgcc sorts a registered table at the next throw, and calls malloc while it holds its lock.
CASE(throw_after_registering_frames)
{
    alignas(8) static unsigned char table[] = {
        16, 0, 0, 0, 0,  0, 0, 0, 1, 0,    1, 0x78, 16, 0x0c, 7, 8, 0x90, 1, 0, 0,             // a CIE
        20, 0, 0, 0, 24, 0, 0, 0, 0, 0x10, 0, 0,    0,  0,    0, 0, 16,   0, 0, 0, 0, 0, 0, 0, // an FDE
        0,  0, 0, 0};
    __register_frame(table);
    try {
        throw std::runtime_error("thrown");
    } catch (const std::exception &error) {
        puts(error.what());
    }
}
