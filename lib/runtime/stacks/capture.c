/* Unwinding is a chain of dependent loads, so results are cached. A cache entry stores the stack words that
 * the unwinder read, with their offsets. If they are all unchanged, the result would be the same, and
 * comparing them takes only independent loads.
 *
 * An interpreter reaches one malloc call at one stack depth through many paths. So the first word that
 * differs selects the next entry to try, which makes the entries for one call a decision tree. */
#include "runtime/stacks/capture.h"

#include "options/options.h"
#include "runtime/os/pages.h"
#include "runtime/stacks/origin.h"

enum {
    CACHE_BITS = 12,
    PRIVATE_CACHES = 48,
    SHARED_CACHES = 16,
    PROBES_MAX = 8,
    REPORT_FRAMES_MIN = 16,
    EPOCH_SHIFT = 48
};

struct entry {
    uint64_t start; /* the starting frame, with the module epoch in the top bits */
    dh_stack_id stack;
    uint16_t tag;
    uint16_t count;
    struct dh_stack_checks checks[];
};

/* The first PRIVATE_CACHES each belong to one thread pointer. Further threads share the rest. A thread or
 * signal handler that finds its cache in use unwinds without it. */
static struct unwind_cache {
    _Alignas(64) bool in_use;
    char *entries;
} unwind_caches[PRIVATE_CACHES + SHARED_CACHES];
static void *cache_thread_of[PRIVATE_CACHES];

static size_t entry_size;
static bool may_raise_limit;

void dh_stacks_init(void)
{
    may_raise_limit = !dh_option_was_given(&dh_settings, "stacks");
    /* A frame needs two checked words if it uses a frame pointer. */
    size_t groups =
        dh_round_up(2 * dh_max(dh_settings.stacks, DH_ORIGIN_FRAMES), DH_CHECK_GROUP) / DH_CHECK_GROUP;
    /* An odd number of cache lines, so that the entries use all cache sets. */
    entry_size = dh_round_up(sizeof(struct entry) + groups * sizeof(struct dh_stack_checks), 64) | 64;
}

void dh_stacks_reset_in_child(void)
{
    for (size_t i = 0; i < DH_COUNT(unwind_caches); i++)
        unwind_caches[i].in_use = false;
}

static void cache_insert(struct entry *entry, uint64_t start, uint16_t tag, dh_stack_id stack,
                         const struct dh_walk *walk)
{
    size_t size = walk->check_groups * sizeof *walk->checks;
    if (!size || size > entry_size - sizeof *entry || !(stack & DH_STACK_ID_INDEX))
        return;
    entry->start = 0; /* a fork may copy it half written */
    DH_COMPILER_BARRIER();
    entry->stack = stack;
    entry->tag = tag;
    entry->count = (uint16_t)walk->check_groups;
    memcpy(entry->checks, walk->checks, size);
    DH_COMPILER_BARRIER();
    entry->start = start;
}

__attribute__((noinline)) static dh_stack_id unwind_slow(dh_frame_ptr frame, struct entry *entry,
                                                         uint64_t start, uint16_t tag)
{
    struct dh_walk walk;
    if (dh_is_gdb_call(frame))
        return (dh_stack_id)DH_ORIGIN_DEBUGGER << DH_STACK_ID_ORIGIN_SHIFT;
    walk.limit = dh_settings.stacks < DH_ORIGIN_FRAMES && dh_is_library_code(DH_RETURN_ADDRESS(frame))
                     ? DH_ORIGIN_FRAMES
                     : dh_max(dh_settings.stacks, 1);
    walk.max_limit = may_raise_limit ? DH_MAX_FRAMES : 0;
    /* A bad library call is single-stepped, and would spend nearly all its steps here. */
    bool is_stepped = dh_tls.is_stepping_call && dh_set_own_stepping(false);
    dh_unwind(frame, &walk);
    dh_stack_id stack = dh_intern(&walk, may_raise_limit ? walk.limit : dh_settings.stacks);
    if (is_stepped)
        dh_set_own_stepping(true);
    if (entry)
        cache_insert(entry, start, tag, stack, &walk);
    return stack;
}

DH_INLINE uint64_t mix(uint64_t key, uint64_t word)
{
    return (key ^ word) * UINT64_C(0x9E3779B97F4A7C15);
}

/* Returns a key made of the first word that differs and its offset, or 0 if none does. A word is read only
 * after all earlier ones have matched, so only where the unwinder would read too. */
DH_INLINE uint64_t first_mismatch(const struct entry *entry, dh_frame_ptr frame)
{
    for (const struct dh_stack_checks *group = entry->checks; group < entry->checks + entry->count; group++) {
#pragma GCC unroll 4
        for (size_t i = 0; i < DH_CHECK_GROUP; i++)
            if (DH_UNLIKELY(frame[group->offsets[i]] != group->values[i]))
                return (frame[group->offsets[i]] << 16 | group->offsets[i]) << 1 | 1;
    }
    return 0;
}

DH_INLINE dh_stack_id cache_lookup(char *entries, dh_frame_ptr frame)
{
    uint64_t start = (uint64_t)frame | (uint64_t)__atomic_load_n(&dh_module_epoch, __ATOMIC_ACQUIRE)
                                           << EPOCH_SHIFT;
    uint64_t key = mix((uint64_t)frame << 20, DH_RETURN_ADDRESS(frame));
    for (int probe = 0;; probe++) {
        struct entry *entry = (struct entry *)(entries + (key >> (64 - CACHE_BITS)) * entry_size);
        uint16_t tag = (uint16_t)(key >> 32);
        bool is_same_key = entry->start == start && entry->tag == tag;
        uint64_t difference = is_same_key ? first_mismatch(entry, frame) : 1;
        if (DH_LIKELY(!difference))
            return entry->stack;
        if (!is_same_key || probe == PROBES_MAX)
            return unwind_slow(frame, entry, start, tag);
        key = mix(key >> 7, difference);
    }
}

DH_COLD static struct unwind_cache *choose_cache(void)
{
    void *self = __builtin_thread_pointer();
    for (size_t i = 0; i < PRIVATE_CACHES; i++) {
        void *start = NULL;
        if (__atomic_compare_exchange_n(&cache_thread_of[i], &start, self, false, __ATOMIC_ACQUIRE,
                                        __ATOMIC_ACQUIRE) ||
            start == self)
            return dh_tls.unwind_cache = &unwind_caches[i];
    }
    return dh_tls.unwind_cache = &unwind_caches[PRIVATE_CACHES + dh_thread_id() % SHARED_CACHES];
}

dh_stack_id dh_capture_stack(dh_frame_ptr frame)
{
    if (!dh_settings.stacks && !dh_is_library_code(DH_RETURN_ADDRESS(frame)))
        return 0;
    struct unwind_cache *unwind_cache = DH_LIKELY(dh_tls.unwind_cache) ? dh_tls.unwind_cache : choose_cache();
    bool is_private = unwind_cache < unwind_caches + PRIVATE_CACHES;
    if (DH_UNLIKELY(is_private ? unwind_cache->in_use
                               : __atomic_exchange_n(&unwind_cache->in_use, true, __ATOMIC_ACQUIRE)))
        return unwind_slow(frame, NULL, 0, 0);
    unwind_cache->in_use = true;
    DH_COMPILER_BARRIER();
    if (DH_UNLIKELY(!unwind_cache->entries) && entry_size)
        unwind_cache->entries = dh_internal_mmap(entry_size << CACHE_BITS);
    dh_stack_id stack = DH_LIKELY(unwind_cache->entries) ? cache_lookup(unwind_cache->entries, frame)
                                                         : unwind_slow(frame, NULL, 0, 0);
    __atomic_store_n(&unwind_cache->in_use, false, __ATOMIC_RELEASE);
    return stack;
}

/* Not inlined, so that its large frame is on the program's stack for as few calls as possible. */
__attribute__((noinline)) static uint32_t unwind_for_report(dh_frame_ptr frame)
{
    struct dh_walk walk;
    walk.limit = dh_max(dh_settings.stacks, REPORT_FRAMES_MIN);
    walk.max_limit = DH_MAX_FRAMES;
    dh_unwind(frame, &walk);
    return dh_intern(&walk, walk.limit) & DH_STACK_ID_INDEX;
}

uint32_t dh_stack_for_report(dh_frame_ptr frame)
{
    return dh_is_debugger_call(frame) ? 0 : unwind_for_report(frame);
}

uint32_t dh_stack_for_signal(const ucontext_t *context)
{
    struct dh_walk walk;
    walk.limit = dh_max(dh_settings.stacks, 2 * REPORT_FRAMES_MIN);
    walk.max_limit = DH_MAX_FRAMES;
    dh_unwind_interrupted(context, &walk);
    return dh_intern(&walk, walk.limit) & DH_STACK_ID_INDEX;
}
