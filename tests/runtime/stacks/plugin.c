/* Loaded with dlopen. It is built more than once, with NAME and FRAME told apart. */
#include <dlfcn.h>
#include <stdlib.h>

#ifndef NAME
#define NAME plugin_inner
#define FRAME 16
#endif

static __thread void *volatile held;
static __thread char bulk[4096];
void *early_block;

__attribute__((constructor)) static void allocate_early(void)
{
    if (getenv("ALLOCATE_EARLY"))
        early_block = malloc(10);
    free(malloc(1));
}

__attribute__((noinline)) static void *NAME(size_t size)
{
    volatile char frame[FRAME];
    frame[0] = bulk[0]++;
    void *block = malloc(size);
    return frame[0] == 77 && !block ? NULL : block;
}

void *plugin_allocate(size_t size)
{
    void *volatile block = NAME(size);
    return block;
}

void plugin_free(void *block)
{
    free(block);
}

void plugin_hold(void *block)
{
    held = block;
}

void *plugin_open_sibling(const char *name)
{
    void *volatile handle = dlopen(name, RTLD_NOW);
    return handle;
}

void plugin_call(void (*function)(void))
{
    volatile char frame[FRAME];
    frame[0] = 0;
    function();
    frame[0]++;
}
