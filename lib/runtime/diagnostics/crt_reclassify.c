#include "runtime/diagnostics/crt_reclassify.h"

#include "base/strings.h"
#include "inspect/frames.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/heap/lookup.h"
#include "runtime/os/lock.h"
#include "runtime/stacks/origin.h"

static uint64_t word_at(uint64_t address)
{
    uint64_t word = 0;
    dh_read(&dh_self_reader, address, &word, sizeof word);
    return word;
}

/* A type_info holds its name, and then its base, or a count and its first base. */
static bool is_facet_class(uint64_t vtable)
{
    enum { BASES_MAX = 16 };
    static const char *const names[] = {"NSt6locale5facetE", "NSt3__16locale5facetE", NULL};
    uint64_t type = word_at(vtable - sizeof vtable);
    for (int depth = 0; depth < BASES_MAX && dh_module_at(type); depth++) {
        char name[32] = "";
        dh_read(&dh_self_reader, word_at(type + 8), name, sizeof name - 1);
        if (dh_has_any_prefix(name, names))
            return true;
        type = dh_module_at(word_at(type + 16)) ? word_at(type + 16) : word_at(type + 24);
    }
    return false;
}

static bool is_facet(uint64_t vtable)
{
    static struct {
        uint64_t vtable;
        bool is_facet;
    } known[61];
    size_t at = vtable % DH_COUNT(known);
    if (known[at].vtable != vtable && dh_module_at(vtable)) {
        known[at].vtable = vtable;
        known[at].is_facet = is_facet_class(vtable);
    }
    return known[at].vtable == vtable && known[at].is_facet;
}

static bool is_crt_array(uint64_t data, uint64_t count)
{
    struct dh_slot_ref slot;
    return dh_find_block((void *)data, &slot) && slot.meta->type == DH_TYPE_CRT &&
           dh_slot_extent(slot).size == count * sizeof data;
}

/* libstdc++'s locale::_Impl has a reference count, its facets, their number, their caches and its names. Its
 * emergency exception pool has one of two sizes, and starts with that size while it is unused. */
static bool looks_like_cxx_runtime_block(struct dh_slot_ref slot)
{
    enum { LOCALE_SIZE = 40, OLD_POOL_SIZE = 72704, POOL_SIZE = 73728 };
    struct dh_extent extent = dh_slot_extent(slot);
    const uint64_t *words = (const uint64_t *)extent.data;
    if (slot.span->has_user_protection || extent.size < 2 * sizeof *words || extent.data % sizeof *words)
        return false;
    if (slot.meta->alloc_kind == DH_MALLOC)
        return (extent.size == OLD_POOL_SIZE || extent.size == POOL_SIZE) && words[0] == extent.size &&
               !words[1];
    return slot.meta->alloc_kind == DH_NEW &&
           (is_facet(words[0]) || (extent.size == LOCALE_SIZE && is_crt_array(words[1], words[2]) &&
                                   is_crt_array(words[3], words[2])));
}

/* Symbolizing a stack starts a helper process, so it is done only for modules that contain a framework's
 * types. */
static bool may_be_test_framework(const struct dh_stack_trace *trace)
{
    static const char *const words[] = {"N7testing4TestE", "N5Catch12ITestInvokerE", "N7doctest9IReporterE",
                                        "N5boost9unit_test13test_observerE"};
    static struct dh_map results;
    static char yes, no;
    const struct dh_location *location = trace->locations.items;
    const struct dh_location *end = location + trace->locations.count;
    while (location < end && dh_is_library_module(location->module))
        location++;
    const struct dh_rt_module *module = location < end ? dh_modules[dh_module_at(location->address)] : NULL;
    void **result = dh_map_at(&dh_permanent_arena, &results, (uintptr_t)module);
    for (size_t i = 0; module && !*result && i < DH_COUNT(words); i++)
        *result = dh_module_contains(module, words[i]) ? &yes : NULL;
    *result = *result ? *result : &no;
    return *result == &yes;
}

static bool is_test_framework(const struct dh_stack_trace *trace)
{
    return dh_user_frame(trace) && dh_is_framework_frame(dh_user_frame(trace));
}

static void reclassify(void *arena)
{
    static uint64_t seen;
    dh_tls.locked_outside_heap_call = true;
    struct dh_trace_cache *traces = dh_self_traces();
    dh_pairs candidates = {0};
    struct dh_slot_ref slot;
    uint64_t newer = UINT64_MAX;
    for (const dh_header *header = _pFirstBlock;
         header && dh_find_block(header + 1, &slot) && dh_is_listed(*slot.meta) && slot.meta->number > seen &&
         slot.meta->number < newer;
         header = header->pBlockHeaderNext) {
        newer = slot.meta->number;
        if (slot.meta->type != DH_TYPE_NORMAL)
            continue;
        if (looks_like_cxx_runtime_block(slot))
            dh_set_slot_block_type(slot, _CRT_BLOCK);
        else if (may_be_test_framework(dh_trace_of(traces, slot.meta->stack)))
            DH_PUSH(arena, &candidates) = (struct dh_pair){(uint64_t)(header + 1), slot.meta->stack};
    }
    seen = (uint64_t)_lRequestCurr - 1;
    if (candidates.count)
        dh_traces_resolve(traces);
    DH_EACH(candidate, &candidates)
        if (is_test_framework(dh_trace_of(traces, (uint32_t)candidate->value)) &&
            dh_find_block((void *)candidate->key, &slot))
            dh_set_slot_block_type(slot, _CRT_BLOCK);
}

void dh_crt_reclassify(void)
{
    struct dh_arena arena = {0};
    if (dh_lock_is_mine())
        return;
    dh_run_locked(&arena, reclassify, &arena);
    dh_tls.locked_outside_heap_call = false;
    dh_arena_clear(&arena);
}
