#include "runtime/diagnostics/lsan_hooks.h"

#include "runtime/diagnostics/log.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/os/dso.h"
#include "runtime/os/lock.h"

static DH_ARRAY(struct dh_addr_range) regions;

static void add_suppressions(void *text)
{
    dh_suppressions_parse(&dh_permanent_arena, &dh_self_suppressions, "__lsan_default_suppressions", text,
                          strlen(text));
    dh_heap_descriptor.suppressions = (uint64_t)dh_self_suppressions.text.items;
    dh_heap_descriptor.suppressions_size = dh_self_suppressions.text.count;
}

/* A program that was not linked with LeakSanitizer has no reason to export them. */
static uint64_t find_hook(const char *name)
{
    uint64_t address = dh_find_symbol(name);
    return address ? address : dh_find_in_executable(name);
}

bool dh_lsan_leak_check_enabled(void)
{
    static bool has_looked;
    static int (*is_turned_off)(void);
    if (dh_lock_is_mine())
        return true;
    if (!__atomic_exchange_n(&has_looked, true, __ATOMIC_RELAXED)) {
        const char *(*suppressions)(void) = (const char *(*)(void))find_hook("__lsan_default_suppressions");
        const char *text = suppressions ? suppressions() : NULL;
        struct dh_arena arena = {0};
        is_turned_off = (int (*)(void))find_hook("__lsan_is_turned_off");
        if (text && !dh_run_locked(&arena, add_suppressions, (void *)text))
            dh_notice("warning: %s", arena.error);
    }
    return !is_turned_off || !is_turned_off();
}

static void change_regions(void *argument)
{
    const struct dh_addr_range *change = argument;
    if (change[1].end)
        DH_PUSH(&dh_permanent_arena, &regions) = change[1];
    DH_EACH(region, &regions)
        if (change[0].end && region->start == change[0].start && region->end == change[0].end) {
            *region = regions.items[--regions.count];
            break;
        }
    dh_heap_descriptor.root_regions = (uint64_t)regions.items;
    dh_heap_descriptor.root_region_count = regions.count;
}

void dh_replace_root_region(struct dh_addr_range removed, struct dh_addr_range added)
{
    dh_run_locked(NULL, change_regions, (struct dh_addr_range[]){removed, added});
}
