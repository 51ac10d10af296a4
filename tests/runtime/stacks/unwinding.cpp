// Allocates blocks from awkward places, and prints for each its size and the return addresses that libgcc
// finds.
#include <alloca.h>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <dlfcn.h>
#include <link.h>
#include <unwind.h>

#define KEEP_FRAME() __asm__ volatile("" ::: "memory")

static size_t next_size = 1000;
static void (*plugin_call)(void (*)());
static void *volatile kept[100];

static _Unwind_Reason_Code print_frame(_Unwind_Context *context, void *)
{
    int is_exact = 0;
    size_t address = _Unwind_GetIPInfo(context, &is_exact);
    dl_find_object found;
    if (address && _dl_find_object(reinterpret_cast<void *>(address - 1), &found) == 0)
        printf(" %#zx", address - !is_exact - found.dlfo_link_map->l_addr);
    return _URC_NO_REASON;
}

extern "C" __attribute__((noinline)) void probe()
{
    // The second block comes from the unwind cache.
    for (volatile int i = 0; i < 2; i = i + 1)
        kept[next_size % 50 * 2 + i] = malloc(next_size);
    printf("%zu", 2 * next_size++);
    _Unwind_Backtrace(print_frame, nullptr);
    puts("");
}

// NOLINTNEXTLINE(misc-no-recursion)
__attribute__((noinline)) static void recurse(int depth, void (*then)())
{
    if (depth)
        recurse(depth - 1, then);
    else
        then();
    KEEP_FRAME();
}

__attribute__((noinline)) static void with_alloca(size_t size, void (*then)())
{
    char *room = static_cast<char *>(alloca(size));
    __asm__ volatile("" : : "r"(room) : "memory");
    then();
    KEEP_FRAME();
}

__attribute__((noinline)) static void realigned(size_t size)
{
    alignas(64) char wide[64];
    char *room = static_cast<char *>(alloca(size));
    __asm__ volatile("" : : "r"(wide), "r"(room) : "memory");
    probe();
    KEEP_FRAME();
}

// Its frame is found through rbx, which only the general unwinder follows.
extern "C" void unusual(void (*then)());
__asm__(
    ".pushsection .text\nunusual:\n.cfi_startproc\npush %rbx\n.cfi_def_cfa_offset 16\n.cfi_offset rbx, -16\n"
    "mov %rsp, %rbx\n.cfi_def_cfa_register rbx\nsub $64, %rsp\ncall *%rdi\nmov %rbx, %rsp\npop %rbx\n"
    ".cfi_def_cfa rsp, 8\nret\n.cfi_endproc\n.popsection");

struct Cleanup {
    ~Cleanup()
    {
        probe();
        KEEP_FRAME();
    }
};

static void throw_through()
{
    Cleanup cleanup;
    throw 1;
}

int main(int argc, char **argv)
{
    for (int depth = 0; depth < 70; depth += 13)
        recurse(depth, probe);
    // Both paths reach probe with the same stack pointer.
    with_alloca(1024, [] { with_alloca(2048, probe); });
    with_alloca(2048, [] { with_alloca(1024, probe); });
    realigned(static_cast<size_t>(argc));
    unusual([] { recurse(2, probe); });
    signal(SIGUSR1, [](int) { recurse(1, probe); });
    recurse(2, [] { raise(SIGUSR1); });
    try {
        recurse(3, throw_through);
    } catch (int) {
        probe();
    }
    for (int i = 1; i < argc; i++) {
        void *plugin = dlopen(argv[i], RTLD_NOW);
        plugin_call = reinterpret_cast<void (*)(void (*)())>(dlsym(plugin, "plugin_call"));
        recurse(i, [] { plugin_call(probe); });
        dlclose(plugin);
    }
}
