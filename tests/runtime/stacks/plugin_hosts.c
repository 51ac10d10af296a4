/* Programs that load plugin.c. */
#include "churn.h"

#include <dlfcn.h>
#include <link.h>
#include <pthread.h>
#include <sys/mman.h>

static void *symbol(void *plugin, const char *name)
{
    CHECK(plugin && dlsym(plugin, name));
    return dlsym(plugin, name);
}
#define PLUGIN_ALLOCATE(plugin) ((void *(*)(size_t))symbol(plugin, "plugin_allocate"))
#define PLUGIN_TAKE(plugin, name) ((void (*)(void *))symbol(plugin, name))

CASE(resize_early_block)
{
    void **early = symbol(dlopen(NULL, RTLD_NOW), "early_block");
    CHECK(*early);
    free(realloc(*early, 5000));
}

static void *reload_plugin(void *unused)
{
    for (int i = 0; i < 200; i++) {
        void *plugin = dlopen(arguments[0], RTLD_NOW);
        free(PLUGIN_ALLOCATE(plugin)(10));
        dlclose(plugin);
    }
    return unused;
}

CASE(plugins_among_threads)
{
    start_threads(2, churn_until_stopped);
    pthread_create(&threads[2], NULL, reload_plugin, NULL);
    reload_plugin(NULL);
    join_threads(3);
}

static int allocate_in_callback(struct dl_phdr_info *info, size_t size, void *unused)
{
    free(strdup(info->dlpi_name));
    return size == 0 && unused;
}

CASE(allocate_under_loader_lock)
{
    start_threads(2, reload_plugin);
    for (int i = 0; i < 3000; i++)
        dl_iterate_phdr(allocate_in_callback, NULL);
    join_threads(2);
}

/* Not a correct program: it loses a block from each plugin. */
CASE(lose_from_closed_plugins)
{
    for (size_t i = 0; arguments[i]; i++) {
        void *plugin = dlopen(arguments[i], RTLD_NOW);
        printf("%p\n", symbol(plugin, "plugin_free"));
        PLUGIN_ALLOCATE(plugin)(100 - i);
        dlclose(plugin);
    }
}

CASE(deep_bind)
{
    void *plugin = dlopen(arguments[0], RTLD_NOW | RTLD_DEEPBIND);
    free(PLUGIN_ALLOCATE(plugin)(10));
    PLUGIN_TAKE(plugin, "plugin_free")(malloc(10));
}

CASE(open_sibling)
{
    CHECK(((void *(*)(const char *))symbol(dlopen(arguments[0], RTLD_NOW), "plugin_open_sibling"))(
        arguments[1]));
}

CASE(hide_a_page_and_use_a_plugin_local)
{
    char *block = kept = aligned_alloc(4096, (size_t)3 * 4096);
    *(void **)(block + 8192) = malloc(8);
    CHECK(mprotect(block + 4096, 4096, PROT_NONE) == 0);
    PLUGIN_TAKE(dlopen(arguments[0], RTLD_NOW), "plugin_hold")(malloc(8));
}
